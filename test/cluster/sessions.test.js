// Two sessions joined by hand, for what takes too long to reach on a real server or cannot be timed there.
import { setImmediate as turn } from 'node:timers/promises';
import t from 'tap';
import { loadSerializer } from '../../build/lib/codec/serializers.js';
import { LAST_ID, Peer } from '../../build/lib/cluster/peer.js';
import { PeerTable } from '../../build/lib/cluster/peer-table.js';
import { SEGMENT_NUMBERS, Session } from '../../build/lib/cluster/session.js';
import { HEADER_BYTES, readHeader, writeHeader } from '../../build/lib/cluster/wire.js';
import { range } from '../support/data.js';

await loadSerializer('superjson');

/** Two sides made by `make(parts)`. `carry(passes)` delivers what they have published, until they fall silent. */
function pair(make) {
  const net = { maxPayload: 1000, packets: [], ends: [] };
  net.sides = [0, 1].map((side) =>
    make({
      ...{ self: crypto.randomUUID(), number: 1, initiator: side === 0, maxPayload: () => net.maxPayload },
      publish: (packet) => packet.length <= net.maxPayload && net.packets.push([1 - side, Buffer.from(packet)]),
      onEnd: (cause) => net.ends.push(cause),
    }),
  );
  net.carry = async (passes = () => true) => {
    for (await turn(); net.packets.length > 0; await turn()) {
      for (const [to, packet] of net.packets.splice(0)) {
        if (passes()) (net.sides[to].session ?? net.sides[to]).receive(readHeader(packet), packet);
      }
    }
  };
  return net;
}

function sessions(firstSegment) {
  const got = [];
  const onRecord = (_type, bytes, start) => got.push(bytes.readUInt32LE(start));
  const net = pair((parts) => new Session({ ...parts, firstSegment, onRecord }));
  const send = (number, size = 0) => void (net.sides[0].write(1, [number], size).length += size);
  return Object.assign(net, { got, send });
}

t.test('segment numbers pass their end, whatever is lost on the way', async (t) => {
  for (const seed of range(40)) {
    const net = sessions(SEGMENT_NUMBERS - 1 - seed);
    let state = seed + 1;
    const passes = () => (state = (state * 48271) % 2147483647) % 4 > 0;
    for (const number of range(30)) {
      net.send(number, 2500);
      await net.carry(passes);
      if (number % 5 === 0) for (const side of net.sides) side.tick();
    }
    for (const side of net.sides) side.tick();
    await net.carry();
    t.same([net.got.join(), net.ends], [range(30).join(), []], `seed ${seed}`);
  }
});

t.test('ids pass their end, and step over those still in use', async (t) => {
  const answers = [];
  const answer = () => new Promise((resolve) => answers.push(resolve));
  const net = pair((parts) => new Peer({ ...parts, lastId: LAST_ID - 1, answer }));
  const [caller] = net.sides;
  caller.addTunnel(1, {});
  caller.pipes.set(2, {});
  const asked = range(2).map(() => caller.ask({ type: 'ping' }));
  t.equal(caller.nextId(), 4);
  await net.carry();
  for (const [index, resolve] of answers.entries()) resolve(index);
  await net.carry();
  t.strictSame(await Promise.all(asked), [0, 1]);
});

t.test('a change at one address is sent through its own tunnels, and no other is looked at', async (t) => {
  const net = pair((parts) => new Peer({ ...parts, answer() {} }));
  const [peer] = net.sides;
  const [shared, other] = [{}, {}];
  let touched = [];
  for (const [id, entry] of [shared, other, shared, shared].entries()) {
    const get = (_target, key) => (touched.push(id), key === 'entry' ? entry : () => {});
    peer.addTunnel(id, new Proxy({}, { get }));
  }
  peer.removeTunnel(2);
  touched = [];
  await Promise.all([peer.propagate(shared), net.carry()]);
  t.strictSame(touched, [0, 3]);

  peer.removeTunnel(1);
  // Nothing is carried now, so this would hang if an address without tunnels still asked the peer.
  await peer.propagate(other);
});

t.test('session numbers pass their end', async (t) => {
  const numbers = [];
  const publish = (_subject, packet) => numbers.push(readHeader(packet).session);
  const membership = { namespace: 'n', nats: { subscribe() {}, publish }, names: { hasServer: async () => true } };
  const peers = new PeerTable({ id: crypto.randomUUID() }, membership, false, LAST_ID - 1);
  const server = crypto.randomUUID();
  for (let left = 3; left > 0; left--) (await peers.reach(server)).session.end();
  t.strictSame([numbers, peers.all], [[LAST_ID, 1, 2], []]);
});

t.test("a session that was never answered ends with the other side's lease, and another outlasts it", async (t) => {
  let [isLeased, receive] = [true, undefined];
  const nats = {
    connected: true,
    server: { maxPayload: 1000 },
    subscribe: (_, each) => (receive = each),
    publish() {},
  };
  const membership = { namespace: 'n', nats, names: { hasServer: async () => isLeased } };
  const peers = new PeerTable({ id: crypto.randomUUID() }, membership, false);
  const [silent, answering] = await Promise.all(range(2).map(() => peers.reach(crypto.randomUUID())));
  const heartbeat = Buffer.alloc(HEADER_BYTES);
  writeHeader(heartbeat, { flags: 0, from: answering.server, session: 2, sequence: 0, expected: 0 });
  receive(heartbeat);
  const endedAtTick = async () => (peers.tick(), await turn(), [silent.session.ended, answering.session.ended]);
  t.strictSame(await endedAtTick(), [false, false]);
  isLeased = false;
  t.strictSame(await endedAtTick(), [true, false]);
});

t.test('what is written during a break is cut to fit the next server', async (t) => {
  const net = sessions();
  net.maxPayload = 0;
  for (const number of range(5)) net.send(number, 900);
  await net.carry();
  net.maxPayload = 100;
  net.sides[0].resume();
  await net.carry();
  t.strictSame([net.got, net.ends], [range(5), []]);
});

t.test('a lost segment that no longer fits ends the session, and one that had arrived does not', async (t) => {
  for (const [arrives, got, ends] of [
    [true, [7], []],
    [false, [], ['oversize', 'remote']],
  ]) {
    const net = sessions();
    net.send(7, 900);
    await net.carry(() => arrives);
    net.maxPayload = 100;
    for (const side of net.sides) side.resume();
    await net.carry();
    t.strictSame([net.got, net.ends], [got, ends]);
  }
});
