import { Agent, isMain, runNameServer } from 'threadtroupe';
import { Namer } from './agents.mjs';

class Doubler extends Agent {
  double(n) {
    return n * 2;
  }
}

async function main() {
  const ns = await runNameServer({ log: () => {} });
  const doubler = await ns.runAgent('doubler', { base: Doubler });
  const name = (base) => ns.runAgent({ base }).then((namer) => namer.nameOf('/a/b'), String);
  const results = {
    asText: await doubler.double(21),
    imported: await doubler.executeFunction(async () => (await import(/* webpackIgnore: true */ 'node:path')).sep),
    byExport: await name({ module: './agents.js', export: 'Namer' }),
    byModule: await name(Namer),
  };
  await ns.shutdown();
  console.log(JSON.stringify(results));
}

if (isMain(import.meta)) void main();
