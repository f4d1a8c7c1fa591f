import { Agent, runNameServer } from 'threadtroupe';
import { Namer } from '../../agents/namer.js';

class Doubler extends Agent {
  double(n) {
    return n * 2;
  }
}

export async function GET() {
  const ns = await (globalThis.ns ??= runNameServer({ log: () => {} }));
  const doubler = await ns.runAgent({ base: Doubler });
  const name = (base) => ns.runAgent({ base }).then((namer) => namer.nameOf('/a/b'), String);
  return Response.json({
    asText: await doubler.double(21),
    inline: await doubler.executeFunction((text) => Buffer.from(text).toString('hex'), 'hi'),
    byExport: await name({ module: './agents/namer.js', export: 'Namer' }),
    byModule: await name(Namer),
  });
}
