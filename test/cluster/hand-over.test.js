import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { Log, NewerLog } from '../fixtures/spread-actors.js';
import { natsServer, SHORT_LEASE_MS } from '../support/cluster.js';
import { assertRejects, rejection } from '../support/errors.js';
import { tempFolder } from '../support/folders.js';
import { waitForLog } from '../support/name-server.js';
import { clientOf, homesOf, hostElsewhere, hostHere, KEYS, keysAt, whenSpread } from '../support/spread.js';
import { eventually } from '../support/waiting.js';

const server = await natsServer(t);
const durable = { durable: true };
const sequence = (length) => Array.from({ length }, (_, n) => n);

t.test('a host that joins takes about its share from the others, and no other key moves', async (t) => {
  const cluster = await server.cluster(t);
  await Promise.all(['a', 'b'].map((home) => hostHere(cluster, home)));
  const { ns, logs } = await clientOf(cluster);
  const keys = sequence(1500).map(String);
  await whenSpread({ ns, logs }, 'a', 'b');
  const before = await homesOf(logs, keys);
  await Promise.all(keys.map((key) => logs.get(key).add(key)));
  await hostHere(cluster, 'c');
  await whenSpread({ ns, logs }, 'a', 'b', 'c');
  const after = await homesOf(logs, keys);
  const moved = keys.filter((_, index) => after[index] !== before[index]);
  t.ok(moved.length > 350 && moved.length < 650, `${moved.length} of 1,500 moved`);
  t.strictSame(new Set(await homesOf(logs, moved)), new Set(['c']));
  const states = await Promise.all(keys.map((key) => logs.get(key).read()));
  t.strictSame(
    states,
    keys.map((key) => (moved.includes(key) ? [] : [key])),
    'state that is not durable starts afresh',
  );
});

t.test('a rolling restart of three hosts under load fails no call, and keeps the order', async (t) => {
  const cluster = await server.cluster(t);
  const hosts = await Promise.all(['a', 'b', 'c'].map((home) => hostElsewhere(cluster, home, durable)));
  const { ns, logs, seen } = await clientOf(cluster);
  let [working, rounds] = [true, 0];
  const workers = KEYS.slice(0, 12).map(async (key) => {
    let count = 0;
    const [log, relayed] = [logs.get(key), logs.get(`relay of ${key}`)];
    for (; working; rounds++) {
      await Promise.all([log.oneway.add(count++), log.add(count++), log.oneway.add(count++), log.add(count++)]);
      await relayed.relay(key, 'add', count++);
      await log.tell(`told by ${key}`, count / 5 - 1);
    }
    return [key, count];
  });
  for (const [index, host] of hosts.entries()) {
    const wanted = rounds + 24;
    await eventually(() => rounds >= wanted);
    // `leave` alone would give the hand-over a second, which a busy machine can miss.
    await host.run(({ ns }) => ns.shutdown({ timeout: 60_000 }));
    t.strictSame(await host.leave(), { code: 0, stderr: '' });
    await hostElsewhere(cluster, 'xyz'[index], durable);
  }
  await whenSpread({ ns, logs }, 'x', 'y', 'z');
  working = false;
  for (const [key, count] of await Promise.all(workers)) {
    t.equal((await logs.get(key).read()).join(), sequence(count).join(), key);
    await eventually(async () => (await logs.get(`told by ${key}`).read()).length >= count / 5);
    t.equal((await logs.get(`told by ${key}`).read()).join(), sequence(count / 5).join());
  }
  t.strictSame([seen.log, seen.deadLetter], [[], []]);
});

t.test('a turn that calls an actor of its own partition does not hold up the hand-over', async (t) => {
  const cluster = await server.cluster(t);
  const options = { ...durable, placeBy: (key) => key.split('/')[0] };
  const a = await hostHere(cluster, 'a', options);
  await hostHere(cluster, 'b', options);
  const { ns, logs } = await clientOf(cluster);
  const [key] = keysAt(await whenSpread({ ns, logs }, 'a', 'b'), 'a');
  const { turns } = a.ns.stats().actors[0];
  const relayed = logs.get(key).relayAfter(300, `${key}/other`, 'add', 1);
  const passed = logs.get(`${key}/second`).addTo(logs.get(`${key}/third`), 1, 300);
  await eventually(() => a.ns.stats().actors[0].turns > turns + 1);
  await a.logs.shutdown({ timeout: 60_000 });
  t.strictSame([await relayed, await passed, a.seen.log], [1, 1, []]);
  t.strictSame([await a.logs.get(`${key}/other`).read(), await homesOf(a.logs, [key])], [[1], ['b']]);
});

t.test('an actor that never finishes is given up, and its late commit is refused', async (t) => {
  const cluster = await server.cluster(t);
  const a = await hostHere(cluster, 'a', durable);
  await hostHere(cluster, 'b', durable);
  const { ns, logs } = await clientOf(cluster);
  const log = logs.get(keysAt(await whenSpread({ ns, logs }, 'a', 'b'), 'a')[0]);
  const gate = join(tempFolder(t), 'gate');
  const [late, next] = [rejection(log.addOnceThere('late', gate)), log.add('next')];
  await eventually(() => existsSync(`${gate}.reached`) && a.ns.stats().actors[0].queued === 1);
  await a.logs.shutdown({ timeout: 100 });
  await waitForLog(a.seen, /still busy when their keys had to move/);
  writeFileSync(gate, '');
  t.has(await late, { code: 'STORE_FAILED' });
  t.strictSame([await next, await log.read()], [1, ['next']]);
});

t.test('reminders of a kind that is not durable end with a warning when their keys move', async (t) => {
  const cluster = await server.cluster(t);
  const a = await hostHere(cluster, 'a');
  await Promise.all(KEYS.map((key) => a.logs.get(key).addLater(1, '1h')));
  await hostHere(cluster, 'b');
  const moved = keysAt(await whenSpread(a, 'a', 'b'), 'b').length;
  const ended = () =>
    a.seen.log.reduce((sum, { message }) => sum + Number(/(\d+) reminders ended/.exec(message)[1]), 0);
  await eventually(() => ended() >= moved);
  t.equal(ended(), moved);
});

t.test("a killed host's actors carry on elsewhere with their state and reminders", async (t) => {
  const cluster = await server.cluster(t, { lease: SHORT_LEASE_MS });
  const [a, b] = await Promise.all([hostElsewhere(cluster, 'a', durable), hostHere(cluster, 'b', durable)]);
  const { ns, logs } = await clientOf(cluster);
  const [busy, reminded, idle] = keysAt(await whenSpread({ ns, logs }, 'a', 'b'), 'a');
  await Promise.all([logs.get(idle).add('kept'), logs.get(reminded).addLater('due', SHORT_LEASE_MS / 2)]);
  const cut = rejection(logs.get(busy).addSlowly('cut', 60_000));
  await logs.count();
  await a.kill();
  // This client has had no link to the host, so its call has not left it.
  const waited = (await clientOf(cluster)).logs.get(idle).add('waited');
  t.has(await cut, { code: 'AGENT_DIED', mayHaveRun: true });
  t.equal(await waited, 2);
  // Read from the store, since a call would itself load the actor.
  const stored = async () =>
    (await b.ns.constructor.implOf(b.ns).store.thread.store.load({ kind: 'log', key: reminded })).state;
  await eventually(async () => (await stored()).includes('due'));
  t.strictSame([await logs.get(reminded).read(), await logs.get(busy).read()], [['due'], []]);
});

t.test('a host that was paused past its lease commits nothing, gives no stale answer, and joins again', async (t) => {
  const cluster = await server.cluster(t, { lease: SHORT_LEASE_MS });
  const [a, b] = await Promise.all([hostElsewhere(cluster, 'a', durable), hostHere(cluster, 'b', durable)]);
  const [key] = keysAt(await whenSpread(b, 'a', 'b'), 'a');
  await b.logs.get(key).add('before');
  const gate = join(tempFolder(t), 'gate');
  const call = async ({ kept, ns, eventually }, key, gate) => {
    const settle = (call) => call.catch(({ code }) => code);
    kept.calls = [settle(kept.logs.get(key).addOnceThere('stale', gate)), settle(kept.logs.get(key).read())];
    await eventually(() => ns.stats().actors[0].queued === 1);
  };
  await a.run(call, key, gate);
  await eventually(() => existsSync(`${gate}.reached`));
  a.signal('SIGSTOP');
  await eventually(
    async () =>
      (
        await b.logs
          .get(key)
          .where()
          .catch(() => ({}))
      ).home === 'b',
  );
  await b.logs.get(key).add('meanwhile');
  writeFileSync(gate, '');
  a.signal('SIGCONT');
  t.strictSame(await a.run(({ kept }) => Promise.all(kept.calls)), ['STORE_FAILED', ['before', 'meanwhile']]);
  await eventually(async () => (await homesOf(b.logs, [key]))[0] === 'a');
  t.strictSame(await b.logs.get(key).read(), ['before', 'meanwhile']);
});

t.test('an outage of NATS past the lease costs actors that are not durable nothing', async (t) => {
  const own = await natsServer(t);
  const a = await hostHere(await own.cluster(t, { lease: 1000 }), 'a');
  await a.logs.get('x').add('kept');
  await own.stop();
  const refused = await eventually(() =>
    a.logs
      .get('x')
      .with({ timeout: 50 })
      .read()
      .then(
        () => false,
        (error) => error,
      ),
  );
  t.has(refused, { code: 'TIMEOUT' });
  const waiting = a.logs.get('x').read();
  await own.restart();
  t.strictSame(await waiting, ['kept']);
});

t.test('a kind that was shut down while NATS was away gives up its keys when NATS is back', async (t) => {
  const own = await natsServer(t);
  const cluster = await own.cluster(t, { lease: SHORT_LEASE_MS });
  const [a, b] = await Promise.all(['a', 'b'].map((home) => hostHere(cluster, home)));
  await whenSpread(b, 'a', 'b');
  await own.stop();
  await waitForLog(a.seen, /NATS is down/);
  await a.logs.shutdown();
  await own.restart();
  t.strictSame(new Set(await homesOf(b.logs)), new Set(['b']));
});

t.test('a backlog of committed calls keeps its order while its senders move twice', async (t) => {
  const cluster = await server.cluster(t);
  const options = { ...durable, attributes: { kindName: 'receiver' } };
  const hosts = await Promise.all(['a', 'b', 'c'].map((home) => hostHere(cluster, home, options)));
  const { ns, logs } = hosts[2];
  const keys = KEYS.slice(0, 30);
  for (let from = 0; from < 80; from += 10) {
    await Promise.all(
      keys.map((key) =>
        logs.get(key).tellEach(
          key,
          sequence(10).map((n) => from + n),
        ),
      ),
    );
  }
  await Promise.all(hosts.slice(0, 2).map((host) => host.ns.shutdown()));
  const receivers = await ns.runActors('receiver', { base: Log, ...durable });
  const read = () => Promise.all(keys.map((key) => receivers.get(key).read()));
  await eventually(async () => (await read()).every(({ length }) => length >= 80));
  t.strictSame(new Set((await read()).map(String)), new Set([sequence(80).join()]));
});

t.test('an older class beside a newer one refuses migrated state, and damages nothing', async (t) => {
  const cluster = await server.cluster(t);
  const old = await hostHere(cluster, 'old', durable);
  await Promise.all(KEYS.map((key) => old.logs.get(key).add(1)));
  const newer = await hostHere(cluster, 'new', { ...durable, base: NewerLog });
  const homes = await whenSpread(old, 'new', 'old');
  await Promise.all(KEYS.map((key) => old.logs.get(key).add(2)));
  await newer.ns.shutdown();
  await assertRejects(t, old.logs.get(keysAt(homes, 'new')[0]).add('lost'), 'START_FAILED', 'run the newer class');
  t.equal(await old.logs.get(keysAt(homes, 'old')[0]).read().then(String), '1,2');
  const last = await hostHere(cluster, 'last', { ...durable, base: NewerLog });
  await old.ns.shutdown();
  t.strictSame(
    await Promise.all(KEYS.map((key) => last.logs.get(key).read())),
    KEYS.map(() => [1, 2]),
  );
});
