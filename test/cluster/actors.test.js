import { join } from 'node:path';
import t from 'tap';
import { Agent, byReference, runNameServer, stream, withContext } from 'threadtroupe';
import { Log } from '../fixtures/spread-actors.js';
import { natsServer } from '../support/cluster.js';
import { keysOf } from '../support/durable.js';
import { assertRejects, rejection } from '../support/errors.js';
import { tempFolder } from '../support/folders.js';
import { realServer } from '../support/name-server.js';
import { clientOf, homesOf, hostElsewhere, hostHere, KEYS, keysAt, whenSpread } from '../support/spread.js';
import { eventually } from '../support/waiting.js';

const server = await natsServer(t);

t.test('with two hosts and a client', async (t) => {
  const cluster = await server.cluster(t);
  const [a, b] = await Promise.all([hostElsewhere(cluster, 'a'), hostHere(cluster, 'b')]);
  const { ns, logs } = await clientOf(cluster);
  const homes = await whenSpread({ ns, logs }, 'a', 'b');
  const [far, near] = [keysAt(homes, 'a'), keysAt(homes, 'b')];

  t.test('every process finds a key at the same host', async (t) => {
    t.strictSame(await homesOf(b.logs), homes);
    t.equal(await a.run(async ({ kept }, key) => (await kept.logs.get(key).where()).home, near[0]), 'b');
    t.strictSame([await logs.count(), await b.logs.count()], [KEYS.length, KEYS.length]);
  });

  t.test("one caller's calls keep their order, oneway or not, and do not see later changes", async (t) => {
    const [log, entry] = [logs.get(far[1]), { n: 0, at: new Date(0) }];
    const calls = Array.from({ length: 500 }, (_, n) => ((entry.n = n), (n % 3 ? log.oneway : log).add(entry)));
    await Promise.all(calls);
    t.strictSame(
      await log.read(),
      calls.map((_, n) => ({ n, at: new Date(0) })),
    );
  });

  t.test('actors and agents call actors of other processes, also by a reference that was passed on', async (t) => {
    t.equal(await logs.get(near[2]).relay(far[2], 'add', 1), 1);
    t.equal(await logs.get(far[3]).addTo(b.logs.get(near[3]), 1), 1);
    class Visitor extends Agent {
      async visit(key) {
        return (await this.ns.actors('log')).get(key).read();
      }
    }
    const { ns: third } = await cluster.join();
    t.strictSame(await (await third.runAgent({ base: Visitor })).visit(far[2]), [1]);
  });

  t.test('a call that comes back to its actor through another process is a deadlock', async (t) => {
    await assertRejects(t, logs.get(near[4]).relay(far[4], 'relay', near[4], 'read'), 'DEADLOCK', far[4]);
  });

  t.test('streams and signals cross, and a value by reference does not', async (t) => {
    const [items, log] = [[], logs.get(far[5])];
    for await (const item of stream(log).countTo(100)) items.push(item);
    t.equal(items.join(), Array.from({ length: 100 }, (_, n) => n + 1).join());
    const controller = new AbortController();
    const waiting = rejection(log.untilAborted(controller.signal));
    await logs.count();
    controller.abort('enough');
    t.strictSame([await waiting, await log.read()], ['enough', ['enough']]);
    await assertRejects(t, log.add(byReference(() => {})), 'UNSERIALIZABLE');
  });

  t.test('an error says whether the call may have run', async (t) => {
    const log = logs.get(far[6]);
    const outcomes = {
      'an unknown method': [log.nothing(), 'NOT_FOUND', false],
      'an unknown method, oneway': [log.oneway.nothing(), 'NOT_FOUND', false],
      'an argument that cannot be sent': [log.add(() => {}), 'UNSERIALIZABLE', false],
      'an argument past max_payload': [log.add('x'.repeat(2 ** 21)), 'TOO_LARGE', false],
      'an actor that cannot start': [logs.get('broken').read(), 'START_FAILED', false],
      'a refusal that the method passed on': [log.relay(near[6], 'nothing'), 'NOT_FOUND', true],
      'a timeout': [logs.get(far[7]).with({ timeout: 20 }).addSlowly(1, 300), 'TIMEOUT', true],
    };
    const errors = await Promise.all(Object.values(outcomes).map(([call]) => rejection(call)));
    Object.entries(outcomes).forEach(([name, [, code, mayHaveRun]], index) =>
      t.has(errors[index], { code, mayHaveRun }, name),
    );
    t.match(await rejection(log.fail('Its own')), { name: 'RangeError', message: 'Its own' });
  });

  t.test('another process reaches the methods of the class, and nothing else', async (t) => {
    const log = logs.get(far[8]);
    for (const name of [
      'onActivate',
      'onError',
      'secret',
      'state',
      'getAttr',
      'executeFunction',
      '#deliver',
      '#flush',
    ]) {
      await assertRejects(t, log[name]('secret'), 'NOT_FOUND');
    }
    // A reference does not pass on what every object has, so these go straight to the actor's thread.
    const { caller, directory } = ns.constructor.implOf(ns).host;
    const target = directory.router.cluster.kindNamed('log').targetOf(far[8], false);
    const send = (changes, callKind = 'queued') => {
      const call = { kind: 'log', key: far[8], method: 'read', args: [], routing: 1, lane: 0, ...changes };
      return caller
        .call({ ...target, callKind, key: callKind + target.key }, call, {})
        .catch((error) => (error['#declined'] ?? error).code);
    };
    t.strictSame(await send({}), []);
    for (const method of ['constructor', '__proto__', 'toString', 'hasOwnProperty', '__defineGetter__']) {
      t.equal(await send({ method }), 'NOT_FOUND', method);
      t.equal(await send({ method: '#deliver', args: [{ method, args: [] }] }), false);
    }
    for (const changes of [{ key: '' }, { key: 5 }, { kind: [] }, { args: 'text' }, { method: 7 }, { chain: [null] }]) {
      t.equal(await send(changes), 'INVALID_ARGUMENT', JSON.stringify(changes));
    }
    t.equal(await send({ routing: 2 }), 'FORBIDDEN');
    t.equal(await send({ method: 'getAttr', args: ['name'], routing: undefined }), 'FORBIDDEN');
    t.equal(await send({ method: 'getAttr', args: ['name'] }, 'urgent'), 'FORBIDDEN');
    const reported = await a.run(({ seen }) => [
      seen.restart,
      seen.agentError.filter(({ key }) => key !== 'broken').map(({ error }) => error.code),
    ]);
    t.strictSame(reported, [[], Array(5).fill('NOT_FOUND')]);
  });

  t.test('a kind that nobody runs is not found, and one that comes later is', async (t) => {
    await assertRejects(t, ns.actors('other', { timeout: 0 }), 'NOT_FOUND', "no kind 'other'");
    const found = ns.actors('other', { timeout: 20_000 });
    const own = await b.ns.runActors('other', { base: Log });
    const other = await found;
    t.equal(await other.get('x').add(1), 1);
    await own.shutdown();
    t.has(await rejection(other.get('x').add(1)), { code: 'NOT_FOUND', mayHaveRun: false });
  });

  t.test('a host must agree with the others on durable and placeBy', async (t) => {
    await assertRejects(t, hostHere(cluster, 'c', { durable: true }), 'NAME_TAKEN', 'not durable, without placeBy');
    await assertRejects(t, hostHere(cluster, 'c', { placeBy: (key) => key }), 'NAME_TAKEN');
  });

  t.test('an accepted oneway call is a dead letter where its thread crashes', async (t) => {
    const log = logs.get(far[9]);
    const slow = rejection(log.addSlowly(1, 60_000));
    await log.oneway.add('waiting');
    const { threadId } = await logs.get(far[10]).where();
    // Two threads, so one of these is that of the busy actor.
    const threads = await Promise.all(far.slice(10).map((key) => logs.get(key).where()));
    const other = far[10 + threads.findIndex((each) => each.threadId !== threadId)];
    await Promise.all([far[10], other].map((key) => rejection(logs.get(key).exit())));
    t.has(await slow, { code: 'AGENT_DIED', mayHaveRun: true });
    const letters = await a.run(({ seen, eventually }) =>
      eventually(() => seen.deadLetter.length > 0 && seen.deadLetter),
    );
    t.match(letters, {
      length: 1,
      0: { reason: 'crashed', message: { key: far[9], method: 'add', args: ['waiting'] } },
    });
    t.strictSame(await log.read(), []);
  });
});

t.test('keys that placeBy puts together share a thread, also for a client and across kinds', async (t) => {
  const cluster = await server.cluster(t);
  const placeBy = (key) => key.split('/')[0];
  const hosts = await Promise.all(['a', 'b'].map((home) => hostHere(cluster, home, { placeBy })));
  await Promise.all(hosts.map(({ ns }) => ns.runActors('plain', { base: Log })));
  const { ns, logs } = await clientOf(cluster);
  const plain = await ns.actors('plain');
  await whenSpread({ ns, logs }, 'a', 'b');
  const threadsOf = (actors, suffix) =>
    Promise.all(KEYS.map(async (key) => (await actors.get(key + suffix).where()).threadId));
  const threads = await threadsOf(logs, '/north');
  t.equal(new Set(threads).size, 4);
  t.strictSame(await threadsOf(logs, '/south'), threads);
  await eventually(async () => (await threadsOf(plain, '')).join() === threads.join());
});

t.test('a key that placeBy cannot place fails with that error, for a client as for a host', async (t) => {
  const cluster = await server.cluster(t);
  const host = await hostHere(cluster, 'a', { placeBy: (key) => JSON.parse(key).region });
  for (const { logs } of [host, await clientOf(cluster)]) {
    t.has(await rejection(logs.get('no JSON').read()), { name: 'SyntaxError' });
    t.has(await rejection(logs.get('{}').read()), { code: 'INVALID_ARGUMENT', mayHaveRun: false });
    t.strictSame(await logs.get('{"region":"north"}').read(), []);
  }
});

t.test('calls that were held keep their own context', async (t) => {
  const cluster = await server.cluster(t);
  await (
    await cluster.join({ context: true, actorThreads: 1 })
  ).ns.runActors('log', { base: Log, placeBy: (key) => key });
  const log = (await (await cluster.attach({ context: true })).ns.actors('log')).get('x');
  const contexts = [{ id: 1 }, { id: 2 }, { id: 3 }];
  t.same(await Promise.all(contexts.map((values) => withContext(values, () => log.context()))), contexts);
});

t.test('within one thread', async (t) => {
  const { ns } = await (await server.cluster(t)).join({ actorThreads: 1 });
  const logs = await ns.runActors('log', { base: Log, maxQueue: 1, attributes: { kindName: 'log' } });

  t.test('a refusal that a method passes on does not say that the method has not run', async (t) => {
    t.equal(await logs.get('outer').mayHaveRun('inner', 'relay', 'other', 'nothing'), true);
  });

  t.test('an open stream holds up no call, also after one was refused', async (t) => {
    const log = logs.get('streamer');
    const items = stream(log).countTo(1e9);
    await items.next();
    const outcomes = await Promise.allSettled([log.addSlowly(1, 100), log.add(2), log.add(3)]);
    t.has(outcomes.find(({ reason }) => reason)?.reason, { code: 'QUEUE_FULL', mayHaveRun: false });
    t.ok(await log.add(4));
    await items.return();
  });
});

t.test('a client follows a kind that is run again with another placeBy', async (t) => {
  const cluster = await server.cluster(t);
  const { ns, logs: first } = await hostHere(cluster, 'a', { placeBy: (key) => key });
  const { logs } = await clientOf(cluster);
  await homesOf(logs);
  await first.shutdown();
  await ns.runActors('log', { base: Log, placeBy: () => 'together' });
  t.equal(new Set(await Promise.all(KEYS.map(async (key) => (await logs.get(key).where()).threadId))).size, 1);
});

t.test('a durable kind needs the store of the cluster, which needs a cluster', async (t) => {
  const cluster = await server.cluster(t);
  const { ns } = await cluster.join({ store: 'memory' });
  await assertRejects(t, ns.runActors('log', { base: Log, durable: true }), 'INVALID_ARGUMENT', "store: 'nats'");
  await assertRejects(t, ns.importStore('a.db'), 'INVALID_ARGUMENT', "store: 'nats'");
  await assertRejects(t, runNameServer({ store: 'nats' }), 'INVALID_ARGUMENT', 'needs the nats option');
  const shared = await cluster.join({ store: 'nats' });
  await assertRejects(t, shared.ns.backup('a.db'), 'INVALID_ARGUMENT', 'back up the stream');
  await assertRejects(t, shared.ns.importStore(join(tempFolder(t), 'a.db')), 'NOT_FOUND');
});

t.test('a call to another process is committed only if its delivery fits a message', async (t) => {
  const [cluster, options] = [await server.cluster(t), { durable: true, limits: { messageBytes: 20_000 } }];
  const [{ ns, logs }] = await Promise.all([hostHere(cluster, 'a', options), hostHere(cluster, 'b', options)]);
  const homes = await whenSpread({ ns, logs }, 'a', 'b');
  const [sender, receiver] = [keysAt(homes, 'a')[0], keysAt(homes, 'b')[0]];
  const outcomes = [];
  for (let count = 250; count <= 450; count += 20) {
    const dates = Array.from({ length: count }, (_, time) => new Date(time));
    outcomes.push(await logs.get(sender).tryToTell(receiver, dates));
  }
  t.strictSame([...new Set(outcomes)], [undefined, 'TOO_LARGE']);
  await eventually(async () => (await logs.get(receiver).read()).length === outcomes.indexOf('TOO_LARGE'));
});

t.test('state, reminders and committed calls move from a file to JetStream', async (t) => {
  const [path, cluster] = [join(tempFolder(t), 'logs.db'), await server.cluster(t)];
  const { ns: single } = await realServer(t, { store: { path }, actorThreads: 1 });
  const old = await single.runActors('log', { base: Log, durable: true, attributes: { kindName: 'log' } });
  await Promise.all(KEYS.map((key) => old.get(key).add(key)));
  await old.get('reminded').addLater('due', 1500);
  // That actor never starts, so this call stays in the file.
  await old.get('sender').tell('broken', 'kept');
  const { ns } = await cluster.join({ store: 'nats' });
  await assertRejects(t, ns.importStore(path), 'START_FAILED');
  await single.shutdown();

  t.strictSame(await ns.importStore(path), { copied: KEYS.length + 2, skipped: 0 });
  t.strictSame(await ns.importStore(path), { copied: 0, skipped: KEYS.length + 2 });
  class Mended extends Log {
    onActivate() {}
  }
  await ns.runActors('log', { base: Mended, durable: true });
  await assertRejects(t, ns.importStore(path), 'INVALID_ARGUMENT', 'is running');
  const { logs } = await clientOf(cluster);
  t.strictSame(
    await Promise.all(KEYS.map((key) => logs.get(key).read())),
    KEYS.map((key) => [key]),
  );
  await eventually(async () => (await keysOf(logs, { prefix: 'b' })).length === 1);
  await eventually(async () => (await logs.get('reminded').read()).length > 0);
  t.strictSame([await logs.get('broken').read(), await logs.get('reminded').read()], [['kept'], ['due']]);
  t.strictSame(await keysOf(logs), [...KEYS, 'broken', 'reminded'].sort());
});
