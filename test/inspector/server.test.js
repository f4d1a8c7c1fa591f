import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';
import t from 'tap';
import { runNameServer } from 'threadtroupe';
import { newGate, Tenant, Worker } from '../fixtures/watched.js';
import { snapshotOf, snapshotUrl, snapshotWhere } from '../support/inspector.js';
import { realServer, virtualServer, waitForLog } from '../support/name-server.js';
import { runProgram } from '../support/processes.js';
import { eventually } from '../support/waiting.js';

async function ask(url, options) {
  const [response] = await once(request(url, { agent: false, ...options }).end(), 'response');
  await once(response.resume(), 'end');
  return response;
}

const statusOf = async (url, options) => (await ask(url, options)).statusCode;
const refused = (t, url) => t.rejects(ask(url), { code: 'ECONNREFUSED' });

t.test('it answers only reads that have its token and a host of its own', async (t) => {
  const { ns } = await realServer(t);
  const [{ url }, other] = [await ns.inspect(), await ns.inspect()];
  t.match(url, /^http:\/\/127\.0\.0\.1:\d+\/\?token=[\w-]{32}$/);
  const { origin, search, port } = new URL(url);
  for (const path of ['/', '/snapshot', '/nothing', '//', '/%']) {
    for (const query of ['', '?token=', '?token=é', `${search}x`, new URL(other.url).search]) {
      t.equal(await statusOf(origin + path + query), 401, path + query.slice(0, 8));
    }
  }
  t.equal(await statusOf(origin, { method: 'POST' }), 401);
  t.equal(await statusOf(`${origin}/nothing${search}`), 404);
  for (const method of ['POST', 'PUT', 'DELETE']) t.equal(await statusOf(url, { method }), 405);
  for (const [host, status] of [
    [`localhost:${port}`, 200],
    ['[::1]:1234', 200],
    [`other.test:${port}`, 403],
    ['127.0.0.1.other.test', 403],
    ['localhost:1@other.test', 403],
  ]) {
    t.equal(await statusOf(url, { headers: { host } }), status, host);
  }
  t.equal(await statusOf(url, { setHost: false }), 403);
  const { headers } = await ask(url);
  t.match(headers, {
    'content-security-policy': /^default-src 'none'; script-src 'sha256-/,
    'cache-control': 'no-store',
  });
  t.notMatch(headers['content-security-policy'], /unsafe/);
});

t.test('bad options, a port in use and a name server that has shut down are refused', async (t) => {
  const { ns } = await realServer(t);
  for (const options of [{ port: -1 }, { port: '80' }, { host: '' }, { token: 'mine' }, 8080]) {
    await t.rejects(ns.inspect(options), { code: 'INVALID_ARGUMENT', message: /^inspect/ });
  }
  const { url } = await ns.inspect();
  await t.rejects(ns.inspect({ port: +new URL(url).port }), { code: 'START_FAILED', message: /EADDRINUSE/ });
  const opening = ns.inspect();
  await ns.shutdown();
  await refused(t, url);
  await refused(t, (await opening).url);
  await (await opening).close();
  await t.rejects(ns.inspect(), { code: 'STOPPED' });
});

t.test('nothing of it is loaded before inspect, and nothing is left after it', async (t) => {
  const { code, stdout, stderr } = await runProgram(async ({ runNameServer }) => {
    const { cache } = (await import('node:module')).createRequire(`${process.cwd()}/`);
    const loaded = () => Object.keys(cache).some((file) => file.endsWith('inspector.cjs'));
    const ns = await runNameServer();
    ns.metrics();
    const before = loaded();
    for (let round = 0; round < 200; round++) {
      const { close } = await ns.inspect();
      await Promise.all([close(), close()]);
    }
    // The process must end by itself, with no shutdown.
    console.log(before, loaded());
  });
  t.strictSame({ code, stdout, stderr }, { code: 0, stdout: 'false true\n', stderr: '' });
});

t.test('clients that do not read are bounded, and hold up no close', async (t) => {
  const { ns } = await realServer(t);
  const { url, close } = await ns.inspect();
  const { port, search } = new URL(url);
  const open = () => connect(port, '127.0.0.1').on('error', () => {});
  const get = `GET /${search} HTTP/1.1\r\nHost: localhost\r\n\r\n`;

  const greedy = open();
  let received = 0;
  greedy.on('data', ({ length }) => (received += length)).write(get.repeat(500));
  await eventually(() => greedy.closed);
  t.ok(received < 5e6, 'one that asks for many answers at once is cut off');

  const silent = Array.from({ length: 70 }, () => open().resume());
  await eventually(() => silent.filter(({ closed }) => closed).length >= 6);
  await close();
  await eventually(() => silent.every(({ closed }) => closed));
  await refused(t, url);
});

t.test(
  'it shows what went wrong before it was opened, but no message or state, and the log is as before',
  async (t) => {
    // With no listener for events, so that the log gets them.
    const seen = { log: [] };
    const ns = await runNameServer({ log: (record) => seen.log.push(record), actorThreads: 1, store: 'memory' });
    t.teardown(() => ns.shutdown({ timeout: 2000 }));
    const gate = newGate();
    const [victim, stuck] = await Promise.all(
      ['victim', 'stuck'].map((name) => ns.runAgent(name, { base: Worker, attributes: { gate: gate.cell } })),
    );
    await ns.host.connect(await stuck.bind('PULL', { alias: 'in', handler: 'block' }), { alias: 'stuck' });
    await ns.host.send('stuck', 'SECRET in progress');
    const tenants = await ns.runActors('tenant', { base: Tenant, durable: true });
    await tenants.get('alice').oneway.fail('Out of stock', 'SECRET argument');
    await waitForLog(seen, /Out of stock/);
    const call = tenants.get('bob').block(gate.cell, 'SECRET argument');
    for (let index = 0; index < 60; index++) await victim.logWarning(`${index} ${'x'.repeat(10_000)}`);
    await ns.host.connect(await victim.bind('PULL', { alias: 'in', handler: 'explode' }), { alias: 'victim' });
    await ns.host.send('victim', { text: 'Broken', card: 'SECRET message' });
    await waitForLog(seen, /^Dead letter.*SECRET message/);

    const { url } = await ns.inspect();
    const { rows } = await snapshotWhere(url, ({ rows }) => rows.filter(({ doing }) => doing).length === 2);
    const doing = Object.fromEntries(rows.map(({ name, doing }) => [name, doing]));
    t.has(doing, { stuck: "PULL handler 'in'", 'actor thread 1': "call block() of actor 'bob' of kind 'tenant'" });
    const snapshot = await snapshotOf(url, rows.find(({ name }) => name === 'stuck').id);
    const ofType = (wanted) => snapshot.incidents.filter(({ type }) => type === wanted);
    t.match(ofType('crash'), [
      { agent: 'victim', text: "RangeError: Broken, in PULL handler 'in'", stack: /watched\.js/ },
    ]);
    t.match(ofType('error'), [{ agent: 'tenant', key: 'alice', text: /Out of stock/ }]);
    t.match(ofType('deadLetter'), [{ agent: 'victim', text: 'crashed' }]);
    t.strictSame([ofType('warning').length, ofType('warning')[0].text.length], [50, 4001]);
    t.has(snapshot, { store: { kinds: ['tenant'] }, selected: { endpoints: [{ alias: 'in', pattern: 'PULL' }] } });
    t.notMatch(await (await fetch(snapshotUrl(url, snapshot.selected.id))).text(), /SECRET/);
    gate.open();
    await call;
  },
);

t.test("it lists an agent's next timers, and does not keep a test server from settling", async (t) => {
  const now = Date.parse('2030-01-01T00:00:00Z');
  const { ns } = await virtualServer(t, { now });
  const agent = await ns.runAgent('a');
  await agent.executeAsMethod((self) => {
    for (let hour = 80; hour > 0; hour--) self.after(`${hour}h`, 'ping', { alias: `in ${hour}` });
  });
  const { url } = await ns.inspect();
  await ns.advance('1h');
  const [{ id }] = (await snapshotOf(url)).rows;
  const { timers } = (await snapshotWhere(url, ({ selected }) => selected.timers, id)).selected;
  t.match(timers, { total: 79, next: { length: 50, 0: { id: 'in 2', kind: 'after', wait: 3_600_000 } } });
  t.equal((await snapshotOf(url, 'nobody')).selected, undefined);
});
