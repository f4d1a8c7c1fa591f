import t from 'tap';
import { registerClass } from '../../build/lib/codec/class-registry.js';
import { warnOfEmptied } from '../../build/lib/codec/emptied.js';
import { realServer, waitForLog } from '../support/name-server.js';
import { runModule } from '../support/processes.js';
import { carry, FULL } from './round-trip.js';

class Secret {
  #digits = '1';
  toString() {
    return this.#digits;
  }
}

/** Sends the value twice, and resolves to the copy and the warnings. */
async function send(name, value) {
  const warnings = [];
  const stop = warnOfEmptied((message) => warnings.push(message));
  carry(name, value);
  const copy = carry(name, value);
  stop();
  await Promise.resolve();
  return { copy, warnings };
}

for (const name of [...FULL, 'json']) {
  t.test(`${name} warns once of each class that arrives empty, with the path and the remedy`, async (t) => {
    const remedy = name === 'json' ? /toJSON/ : /registerClass/;
    for (const [value, expected] of [
      [new Secret(), remedy],
      [new FormData(), remedy],
      [new Request('http://shop.invalid/'), remedy],
      [new Response('gone'), remedy],
      [AbortSignal.abort(), /live only as an argument of a call, or as a property of a plain-object argument/],
    ]) {
      const { copy, warnings } = await send(name, { jobs: [0, { value }] });
      t.strictSame(copy, { jobs: [0, { value: {} }] });
      t.match(warnings, {
        length: 1,
        0: new RegExp(`^message\\.jobs\\[1\\]\\.value is an? ${value.constructor.name},`),
      });
      t.match(warnings[0], expected);
    }
  });

  t.test(`${name} does not warn of what has public fields, or no data at all`, async (t) => {
    class Ping {}
    const values = [{}, Object.create(null), new Ping(), Object.assign(new Secret(), { x: 1 })];
    t.strictSame(await send(name, values), { copy: [{}, {}, {}, { x: 1 }], warnings: [] });
  });
}

for (const name of FULL) {
  t.test(`${name} finds the path through collections and errors`, async (t) => {
    const { warnings } = await send(name, new Map([['k', new Set([new Error('', { cause: new Secret() })])]]));
    t.match(warnings, [/^message\.get\('k'\)\.values\(\)\[0\]\.cause is a Secret/]);
  });

  t.test(`${name} warns of a registered class only if its private data is lost`, async (t) => {
    class Hollow extends Secret {}
    class Stateless {
      run() {}
    }
    for (const Class of [Hollow, Stateless]) registerClass(Class, { identifier: name + Class.name });
    t.match((await send(name, [new Stateless(), new Hollow()])).warnings, { length: 1, 0: /Hollow.*encode/ });
  });
}

t.test('the warning is logged by whoever sends: the host or an agent', async (t) => {
  const { ns, seen } = await realServer(t);
  const agent = await ns.runAgent('a', { attributes: { key: new Secret() } });
  await agent.executeFunction(() => ({ form: new FormData() }), { key: new Secret() });
  await waitForLog(seen, /FormData/);
  t.match(seen.log, {
    length: 2,
    0: { agent: 'host', level: 'warning', message: /attributes\.key is a Secret/ },
    1: { agent: 'a', level: 'warning', message: /result\.form is a FormData/ },
  });
});

t.test("V8's own Temporal values are not refused", async (t) => {
  const source = `import { runNameServer } from 'threadtroupe';
    const ns = await runNameServer();
    await ns.runAgent({ attributes: { due: new Temporal.PlainDate(2025, 1, 2) } });
    await ns.shutdown();`;
  const end = await runModule(source, { flags: globalThis.Temporal ? [] : ['--harmony-temporal'] });
  t.match(end, { code: 0, stderr: /attributes\.due is a PlainDate/ });
});
