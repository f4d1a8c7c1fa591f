import { once } from 'node:events';
import { existsSync, mkdtempSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { networkInterfaces, tmpdir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import t from 'tap';
import { Peer } from '../fixtures/peer.js';
import { rejection } from '../support/errors.js';
import { realServer } from '../support/name-server.js';
import { waitForMessages } from '../support/pattern-suite.js';
import { startPeerProcess } from '../support/peer-process.js';
import { Project } from '../support/project.js';
import { eventually } from '../support/waiting.js';

const { ns, seen } = await realServer(t);
const { host } = ns;
const folder = mkdtempSync(join(tmpdir(), 'tt-'));
t.teardown(() => rmSync(folder, { recursive: true }));
t.afterEach(() => host.closeAll());

/** Binds a replier, and proves its address by a request. */
async function reachable(t, options) {
  const address = await host.bind('REP', { handler: (n) => n + 1, ...options });
  t.equal(await host.sendRecv(await host.connect(JSON.parse(JSON.stringify(address))), 1), 2);
  return address;
}

t.test('a tcp bind is on loopback and a free port, with superjson', async (t) => {
  const { addr, ...rest } = await reachable(t, { transport: 'tcp' });
  t.match(addr, /^127\.0\.0\.1:\d+$/);
  t.same(rest, { version: 1, role: 'server', kind: 'REP', transport: 'tcp', serializer: 'superjson' });
});

t.test('addr is a host, or a host and port', async (t) => {
  for (const addr of ['127.0.0.1', 'localhost', '127.0.0.1:0', 'localhost:*']) {
    t.match((await reachable(t, { transport: 'tcp', addr })).addr, /^127\.0\.0\.1:[1-9]\d*$/, addr);
  }
  const address = await host.bind('PUB', { transport: 'tcp' });
  await host.close(address);
  t.equal((await reachable(t, { transport: 'tcp', addr: address.addr })).addr, address.addr, 'just after its close');
});

const hasIPv6 = Object.values(networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');
const otherLoopback = hasIPv6 ? ['::1', /^\[::1\]:\d+$/] : ['127.0.0.2', /^127\.0\.0\.2:\d+$/];

t.test("an agent's transport, host and serializer are the defaults of its binds", async (t) => {
  const agent = await ns.runAgent({ base: Peer, transport: 'tcp', host: otherLoopback[0], serializer: 'json' });
  const address = await agent.bind('REP', { handler: 'answer' });
  t.match(address, { transport: 'tcp', addr: otherLoopback[1], serializer: 'json' });
  t.equal(await host.sendRecv(await host.connect(address), 1), 1);
  t.match(await agent.bind('PUB', { transport: 'inproc' }), { transport: 'inproc' });
});

t.test('an ipc name is a file in a private folder, and a path is itself', async (t) => {
  const { addr } = await reachable(t, { transport: 'ipc' });
  t.ok(statSync(addr).isSocket());
  t.equal(statSync(dirname(addr)).mode & 0o777, 0o700);
  for (const name of ['*', '@ $(x);', '漢😀'].map((text) => text + process.pid)) {
    const address = await reachable(t, { transport: 'ipc', addr: name });
    t.same([dirname(address.addr), basename(address.addr)], [dirname(addr), name]);
    t.equal(await host.sendRecv(await host.connect({ kind: 'REP', transport: 'ipc', addr: name }), 1), 2);
  }
  t.equal((await reachable(t, { transport: 'ipc', addr: join(folder, 'own') })).addr, join(folder, 'own'));
});

t.test('an ipc file goes with its binder, and not with a client', async (t) => {
  for (const end of ['close', 'shutdown', 'kill', 'crash']) {
    const agent = await ns.runAgent({ base: Peer, transport: 'ipc' });
    const address = await agent.bind('PULL', { alias: 'in', handler: 'keep' });
    await host.close(await host.connect(address));
    t.ok(existsSync(address.addr));
    await (end === 'close' ? agent.close('in') : agent[end]().then(() => agent.exited));
    t.notOk(existsSync(address.addr), end);
  }
});

t.test('the file of a process that was killed is taken over', async (t) => {
  const { peer, child } = await startPeerProcess(t);
  const { addr } = await peer.bind('PUB', { transport: 'ipc', addr: join(folder, 'stale') });
  child.kill('SIGKILL');
  await once(child, 'exit');
  t.ok(existsSync(addr));
  t.match(await host.bind('PULL', { transport: 'ipc', addr, handler() {} }), { addr });
});

t.test('an addr in use is refused, and its owner keeps it', async (t) => {
  const agent = await ns.runAgent({ base: Peer });
  for (const transport of ['tcp', 'ipc']) {
    await agent.forget();
    const address = await agent.bind('PULL', { transport, handler: 'keep' });
    t.has(await rejection(host.bind('PUB', { transport, addr: address.addr })), { code: 'NAME_TAKEN' });
    await host.send(await host.connect(address), transport);
    t.same(await waitForMessages(agent, 1), [transport]);
  }
  const twice = [1, 2].map(() => host.bind('PUB', { transport: 'ipc', addr: join(folder, 'race') }));
  t.same(
    (await Promise.allSettled(twice)).map(({ status }) => status),
    ['fulfilled', 'rejected'],
  );
  const document = join(folder, 'document');
  writeFileSync(document, 'kept');
  t.match(await rejection(host.bind('PUB', { transport: 'ipc', addr: document })), { message: /is no socket/ });
  t.equal(readFileSync(document, 'utf8'), 'kept');
});

t.test('a bad addr is refused at the call', async (t) => {
  const refused = { code: 'INVALID_ARGUMENT', message: /^'host' cannot/ };
  for (const addr of ['5555', '127.0.0.1:70000', 'tcp://127.0.0.1:5555', '127.0.0.1:x', 'a b']) {
    t.match(await rejection(host.bind('PUB', { transport: 'tcp', addr })), refused, addr);
  }
  for (const addr of ['127.0.0.1', '127.0.0.1:0']) {
    t.match(await rejection(host.connect({ kind: 'PULL', transport: 'tcp', addr })), refused, addr);
  }
  for (const addr of ['x'.repeat(200), 'a\0b', join(folder, 'no/such/folder')]) {
    t.match(await rejection(host.bind('PUB', { transport: 'ipc', addr })), refused);
  }
});

t.test('the channels are refused', async (t) => {
  for (const kind of ['ASYNC_REP', 'SYNC_PUB']) {
    const refused = { code: 'INVALID_ARGUMENT', message: new RegExp(`${kind} over tcp.*channels need 'inproc'`) };
    t.match(await rejection(host.bind(kind, { transport: 'tcp', handler() {} })), refused);
    t.match(await rejection(host.connect({ kind, transport: 'tcp', addr: '127.0.0.1:1' }, { handler() {} })), refused);
  }
});

t.test('a connection to something else is logged', async (t) => {
  const web = createServer((socket) =>
    socket
      .on('error', () => {})
      .resume()
      .end('HTTP/1.1 400 Bad Request\r\n\r\n'),
  );
  await once(web.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => web.close());
  const publisher = await host.bind('PUB', { transport: 'tcp' });
  for (const addr of [`127.0.0.1:${web.address().port}`, publisher.addr]) {
    seen.log.length = 0;
    await host.connect({ kind: 'PULL', transport: 'tcp', addr });
    await eventually(() => seen.log.length > 0);
    t.match(seen.log, [{ level: 'warning', message: /no ZeroMQ PULL/ }]);
  }
});

t.test('without the zeromq package, the error gives the command', async (t) => {
  const project = new Project(t).withThreadtroupe();
  const program = `require('threadtroupe').runNameServer().then(async (ns) => {
    await ns.host.bind('PUB', { transport: 'tcp' }).catch((error) => console.log(error.code, error.message));
    await ns.shutdown();
  })`;
  const stdout = await project.output(process.execPath, '-e', program);
  t.match(stdout, /^NOT_FOUND .*npm install zeromq/);
});
