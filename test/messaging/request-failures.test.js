// Virtual time stands still in this file, so no request can have ended by its timeout.
import t from 'tap';
import { rejection } from '../support/errors.js';
import { virtualServer } from '../support/name-server.js';
import { REQUEST_STYLES } from '../support/request-styles.js';
import { Replier, startAsker } from '../support/request-styles.js';

const { ns, seen } = await virtualServer(t);
const askers = await Promise.all(REQUEST_STYLES.map(async (style) => ({ ...style, ...(await startAsker(ns, style)) })));

async function serverFor(name, options) {
  const server = await ns.runAgent(name, { base: Replier, ...options });
  for (const { agent } of askers) await agent.reach(name);
  return server;
}

for (const [name, end, expected] of [
  ['killed', (server) => server.kill(), 'died'],
  ['crashed', (server) => rejection(server.unsafe.crash([])), 'died'],
  ['shut down', (server) => server.shutdown(), 'died'],
  ['stopped', (server) => server.stop(), 'died'],
]) {
  t.test(`suspended requests fail at once when their replier is ${name}, and so do later ones`, async (t) => {
    const server = await serverFor(name);
    const waiting = askers.map(({ ask }) => Promise.all([1, 2, 3].map(() => rejection(ask(name, { op: 'suspend' })))));
    await ns.settle();
    await end(server);
    for (const [index, { style, ask, codes }] of askers.entries()) {
      const failure = { code: codes[expected], message: `'${name}'` };
      t.match(await waiting[index], [failure, failure, failure], style);
      await t.rejects(ask(name, {}), { code: codes.nobody }, `${style}, afterwards`);
    }
  });
}

t.test('requests fail at once when their replier is killed in a turn, whether started or queued', async (t) => {
  const server = await serverFor('Busy');
  const waiting = askers.map(({ ask }) => Promise.all([1, 2].map(() => rejection(ask('Busy', { op: 'hold' })))));
  await ns.settle();
  await server.kill();
  for (const [index, { style, codes }] of askers.entries()) {
    const message = style === 'service' ? /answer\(\) failed: 'Busy' was killed/ : /'Busy' was killed/;
    t.match(await waiting[index], Array(2).fill({ code: codes.died, message }), style);
  }
});

t.test('a request to a closed endpoint fails at once, and the service goes on', async (t) => {
  const server = await serverFor('Closed');
  await server.closeAll();
  for (const { style, ask, codes } of askers) {
    t.equal(await ask('Closed', { value: 1 }).catch(({ code }) => code), style === 'service' ? 1 : codes.nobody, style);
  }
});

t.test('a shutdown first answers the requests that were already sent', async (t) => {
  const server = await serverFor('Leaving');
  await server.job((agent) => agent.hold(1));
  await ns.settle();
  const replies = Promise.all(askers.map(({ style, ask }) => ask('Leaving', { value: style })));
  await ns.settle();
  await Promise.all([server.shutdown(), ns.host.connect(await ns.addr('Leaving', 'nobody'), { handler() {} })]);
  t.same(
    await replies,
    REQUEST_STYLES.map(({ style }) => style),
  );
});

t.test('a request that crashes its replier fails, its last lines come out, and the restart answers', async (t) => {
  await serverFor('Fragile', { restart: { max: REQUEST_STYLES.length, backoff: 0 } });
  for (const { style, ask, codes } of askers) {
    seen.log.length = 0;
    await t.rejects(ask('Fragile', { op: 'crash', value: ['one', 'two'] }), { code: codes.died }, style);
    t.equal(await ask('Fragile', { value: 'again' }), 'again');
    t.match(seen.log, [{ message: 'one' }, { message: 'two' }, { level: 'error', message: /crashed/ }]);
  }
});
