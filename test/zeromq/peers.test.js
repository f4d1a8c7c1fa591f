// Peers that are of the wrong type, are no ZeroMQ sockets, or come back.
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import t from 'tap';
import * as zeromq from 'zeromq';
import { PEER_KINDS } from '../support/data.js';
import { realServer } from '../support/name-server.js';
import { eventually } from '../support/waiting.js';

const folder = mkdtempSync(join(tmpdir(), 'tt-'));
t.teardown(() => rmSync(folder, { recursive: true }));
t.jobs = 20;
let files = 0;

function plain(t, type, options) {
  const socket = new zeromq[type]({ linger: 0, ...options });
  t.teardown(() => socket.close());
  return socket;
}

async function bound(t, type, transport) {
  const socket = plain(t, type);
  await socket.bind(transport === 'tcp' ? 'tcp://127.0.0.1:*' : `ipc://${join(folder, String(++files))}`);
  return { socket, addr: socket.lastEndpoint.slice(`${transport}://`.length) };
}

/** The port is free a moment after its socket's close. */
function bindWhenFree(host, kind, options) {
  const inUse = (error) => (error.code === 'NAME_TAKEN' ? false : Promise.reject(error));
  return eventually(() => host.bind(kind, options).catch(inUse));
}

const RECEIVERS = ['PULL', 'SUB', 'REP'];

for (const transport of ['tcp', 'ipc']) {
  for (const [kind, twin] of Object.entries(PEER_KINDS)) {
    t.test(`a ${kind} over ${transport} connects once a socket of the wrong type has made way`, async (t) => {
      const { ns, seen } = await realServer(t);
      const { socket, addr } = await bound(t, 'Pair', transport);
      const got = [];
      const options = (each) => (RECEIVERS.includes(each) ? { handler: (n) => got.push(n) } : { alias: 'out' });
      let met = 0;
      socket.events.on('accept', () => met++);
      await ns.host.connect({ kind: twin, transport, addr }, options(kind));
      if (kind === 'PUSH') await ns.host.send('out', 'early');
      await eventually(() => met >= 3);
      t.equal(seen.log.length, 1, 'one warning for all attempts');
      t.match(seen.log[0].message, `no ZeroMQ ${twin} socket`);
      socket.close();
      await bindWhenFree(ns.host, twin, { transport, addr, ...options(twin) });
      await eventually(() => ns.host.send('out', 'late').then(() => got.includes('late')));
      t.equal(got[0], kind === 'PUSH' ? 'early' : 'late');
    });
  }

  t.test(`a DEALER that comes back over ${transport} with its routing id is served`, async (t) => {
    const { ns } = await realServer(t);
    const { addr } = await ns.host.bind('REP', { transport, serializer: 'json', handler: (n) => n * n });
    // Each earlier one stays connected, as it seems to when its network has broken.
    for (const n of [2, 3, 4]) {
      const dealer = plain(t, 'Dealer', { routingId: 'till', reconnectInterval: -1, receiveTimeout: 30_000 });
      dealer.connect(`${transport}://${addr}`);
      await dealer.send(['', String(n)]);
      t.same((await dealer.receive()).map(String), ['', String(n * n)]);
    }
  });
}

t.test('a puller connects again after its pusher has broken the protocol', async (t) => {
  const { ns } = await realServer(t);
  const { socket: pusher, addr } = await bound(t, 'Push', 'tcp');
  let wire;
  const relay = createServer((near) => {
    const far = connect(Number(addr.split(':')[1]), '127.0.0.1');
    for (const end of [near, far]) end.on('error', () => {}).on('close', () => near.destroy() && far.destroy());
    (wire = near).pipe(far).pipe(near);
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => relay.close());
  const got = [];
  const address = { kind: 'PUSH', transport: 'tcp', addr: `127.0.0.1:${relay.address().port}`, serializer: 'json' };
  await ns.host.connect(address, { handler: (n) => got.push(n) });
  // The header of a frame of 2 ** 40 bytes.
  wire.write(Buffer.of(2, 0, 0, 1, 0, 0, 0, 0, 0));
  await once(wire, 'close');
  await eventually(() => pusher.send('1').then(() => got.length > 0));
  t.equal(got[0], 1);
});

t.test('a pusher deals nothing to an HTTP client', async (t) => {
  const { ns } = await realServer(t);
  const address = await ns.host.bind('PUSH', { alias: 'out', transport: 'tcp', serializer: 'json' });
  await ns.host.send('out', 'a job');
  let heard = '';
  const probe = connect(Number(address.addr.split(':')[1]), '127.0.0.1').on('error', () => {});
  probe.on('data', (bytes) => (heard += bytes)).write('GET /health HTTP/1.1\r\n\r\n');
  await eventually(() => probe.closed || heard.includes('a job'));
  probe.destroy();
  t.notMatch(heard, 'a job');
  const got = [];
  await ns.host.connect(address, { handler: (job) => got.push(job) });
  await eventually(() => got.length > 0);
  t.same(got, ['a job']);
});

t.test('a topic that is not UTF-8 arrives with its bytes escaped, and can be subscribed to', async (t) => {
  const { ns, seen } = await realServer(t);
  const { socket, addr } = await bound(t, 'XPublisher', 'tcp');
  const topics = {
    'caf\xe9': 'caf\udce9',
    '\xeb': '\udceb',
    'id\xfe': 'id\udcfe',
    'id\xff': 'id\udcff',
    'ends in a lead\xc3': 'ends in a lead\udcc3',
    '\xe2\x82': '\udce2\udc82',
    'holds\x80\x01it\x80': 'holds\udc80\x01it\udc80',
    '\xc3\x80\xff\xc0\xaf': 'À\udcff\udcc0\udcaf',
  };
  const publishAll = async () => {
    for (const topic of Object.keys(topics)) await socket.send(Buffer.from(`${topic}\x80"\xc3\x80"`, 'latin1'));
  };
  const got = [];
  const handler = (message, topic) => got.push([topic, message]);
  await ns.host.connect({ kind: 'PUB', transport: 'tcp', addr, serializer: 'json' }, { alias: 'in', handler });
  await socket.receive();
  await publishAll();
  await eventually(() => got.length + seen.deadLetter.length >= Object.keys(topics).length);
  t.same(
    got.splice(0),
    Object.values(topics).map((topic) => [topic, 'À']),
  );

  await ns.host.subscribe('in', { 'id\udcff': handler });
  await ns.host.unsubscribe('in', '');
  for await (const [frame] of socket) if (frame.equals(Buffer.of(0))) break;
  await publishAll();
  await eventually(() => got.length > 0);
  t.same([got, seen.log], [[['id\udcff', 'À']], []]);
});
