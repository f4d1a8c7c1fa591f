// What a call to an actor does is the same from the host, from its own thread and from another.
import { inspect, isDeepStrictEqual } from 'node:util';
import t from 'tap';
import { byReference, stream } from 'threadtroupe';
import { Probe } from '../fixtures/actors.js';
import { callersOf, openGate, runProbes } from '../support/actors.js';
import { range } from '../support/data.js';
import { assertRejects, rejection } from '../support/errors.js';
import { eventually } from '../support/waiting.js';

const { actors, seen } = await runProbes(t, { maxQueue: 3000 });
const eventsOfA = () => actors.get('a-events').takeEvents();
let keys = 0;
const newKey = () => `a${keys++}`;

async function sawEvent(wanted) {
  await eventually(async () => (await eventsOfA()).includes(wanted));
}

t.test('placeBy decides which actors share a thread', async (t) => {
  const [one, same, other] = await Promise.all(['a1', 'a2', 'b1'].map((key) => actors.get(key).thread()));
  t.equal(one, same);
  t.not(one, other);
});

for (const [where, from] of callersOf(actors, { stream, byReference })) {
  t.test(`from ${where}, calls run in the order made, oneway or not, one turn at a time`, async (t) => {
    const items = await from(async ({ actors }, key) => {
      const actor = actors.get(key);
      for (let item = 0; item < 1000; item++) void (item % 3 ? actor.oneway : actor).addSlowly(item);
      return actor.items();
    }, newKey());
    t.strictSame(items, range(1000));
  });

  t.test(`from ${where}, arguments and results are copies`, async (t) => {
    const result = await from(async ({ actors }, key) => {
      const actor = actors.get(key);
      const item = { at: new Date(5), tags: new Set(['x']) };
      const added = actor.add(item);
      item.tags.add('changed after the call');
      await added;
      (await actor.items()).push('changed in the result');
      return actor.items();
    }, newKey());
    t.strictSame(result, [{ at: new Date(5), tags: new Set(['x']) }]);
  });

  t.test(`from ${where}, a throw rejects its call with the error, and the actor goes on`, async (t) => {
    const key = newKey();
    const error = await rejection(from(({ actors }, key) => actors.get(key).fail('no'), key));
    t.type(error, RangeError);
    t.match(error, { message: 'no', detail: 7 });
    t.equal(await actors.get(key).add(1), 1);
    t.strictSame(seen.agentError, []);
  });

  t.test(`from ${where}, a oneway call's throw goes to onError and agentError`, async (t) => {
    const key = newKey();
    await from(({ actors }, key) => actors.get(key).oneway.fail('unheard'), key);
    await sawEvent('error in oneway call fail(): unheard');
    await eventually(() => seen.agentError.length > 0);
    t.match(seen.agentError.splice(0), [{ agent: 'probe', key, source: 'oneway call fail()', error: { detail: 7 } }]);
  });

  t.test(`from ${where}, bad input is refused at the call`, async (t) => {
    for (const key of ['', 'k'.repeat(1025), 7, undefined, null, ['a']]) {
      await assertRejects(
        t,
        from(async ({ actors }, key) => actors.get(key), key),
        'INVALID_ARGUMENT',
        'key',
      );
    }
    for (const name of ['missing', 'onActivate', 'onDeactivate', 'onError', 'state', 'secret', 'ctx']) {
      await assertRejects(
        t,
        from(({ actors }, name) => actors.get('a')[name](), name),
        'NOT_FOUND',
        name,
      );
      await assertRejects(
        t,
        from(({ actors }, name) => actors.get('a').oneway[name](), name),
        'NOT_FOUND',
        name,
      );
    }
    const badArgument = from(({ actors }) => actors.get('a').oneway.echo({ list: [Symbol()] }));
    await assertRejects(t, badArgument, 'UNSERIALIZABLE', 'args[0].list[0]', "Actor 'probe' 'a'");
    await assertRejects(
      t,
      from(({ actors }) => actors.get('a').echo(() => {})),
      'UNSERIALIZABLE',
      'args[0]',
    );
    await assertRejects(
      t,
      from(({ actors }) => actors.get('a').unsendable()),
      'UNSERIALIZABLE',
      'result.nested[0]',
    );
  });

  t.test(`from ${where}, a call that timed out or was aborted while it waited never runs`, async (t) => {
    const key = newKey();
    const blocked = actors.get(key).wait('timeout');
    await actors.count();
    const codes = await from(async ({ actors }, key) => {
      const controller = new AbortController();
      const calls = [
        actors.get(key).with({ timeout: 20 }).add(1),
        actors.get(key).with({ signal: controller.signal }).add(2),
      ];
      const outcomes = calls.map((call) => call.catch((error) => error.code ?? error));
      await outcomes[0];
      controller.abort('no more');
      return Promise.all(outcomes);
    }, key);
    t.strictSame(codes, ['TIMEOUT', 'no more']);
    await openGate(actors, 'a', 'timeout');
    await blocked;
    t.strictSame(await actors.get(key).items(), []);
  });

  t.test(`from ${where}, a signal among the arguments arrives live`, async (t) => {
    const reason = await from(async ({ actors }, key) => {
      const controller = new AbortController();
      const call = actors.get(key).untilAborted({ signal: controller.signal });
      while (!(await actors.get('a-opener').open('aborting')));
      controller.abort('enough');
      return call.catch((error) => error);
    }, newKey());
    t.equal(reason, 'enough');
    await sawEvent('aborted');
  });

  t.test(`from ${where}, a stream gives every item, holds no turn, and runs finally at a break`, async (t) => {
    const result = await from(async ({ actors, stream }, key) => {
      const all = [];
      for await (const item of stream(actors.get(key)).count(100)) all.push(item);
      await actors.get(key).takeEvents();
      for await (const item of stream(actors.get(key)).count()) {
        if (item === 40) break;
        await actors.get(key).add(item);
      }
      return [all, await actors.get(key).items()];
    }, newKey());
    t.strictSame(result, [range(100), range(40)]);
    await sawEvent('closed');
  });

  t.test(`from ${where}, a stream ends when its actor is deactivated`, async (t) => {
    const key = newKey();
    await eventsOfA();
    const streaming = from(async ({ actors, stream }, key) => {
      for await (const item of stream(actors.get(key)).count()) if (item === 0) await actors.get(key).use('deactivate');
    }, key);
    await assertRejects(t, streaming, 'STOPPED');
    await actors.get(key).items();
    t.strictSame(
      (await eventsOfA()).filter((event) => event === 'closed' || event.endsWith(key)),
      [`activate ${key}`, 'closed', `deactivate ${key}`, `activate ${key}`],
    );
  });

  t.test(`from ${where}, generators, callbacks and transfers work as on a proxy`, async (t) => {
    const result = await from(async ({ actors, byReference }, key) => {
      const actor = actors.get(key);
      const buffer = new ArrayBuffer(4);
      await actor.oneway.answerThenAdd(1);
      return {
        first: await actor.answerThenAdd(2),
        items: await actor.items(),
        called: await actor.callBack(byReference((value) => value * 2)),
        sent: [(await actor.with({ transfer: [buffer] }).echo(buffer)).byteLength, buffer.byteLength],
        received: (await actor.buffer()).byteLength,
      };
    }, newKey());
    t.strictSame(result, { first: 'early', items: [1, 2], called: 41, sent: [4, 0], received: 8 });
  });

  t.test(`from ${where}, references travel in arguments and results`, async (t) => {
    const key = newKey();
    const result = await from(async ({ actors }, key) => {
      const { one, all } = await actors.get('a').echo({ one: actors.get(key), all: actors });
      await one.add('x');
      return [one.key, await all.get(key).items()];
    }, key);
    t.strictSame(result, [key, ['x']]);
  });

  t.test(`from ${where}, calls past maxQueue are refused, and other actors go on`, async (t) => {
    const key = newKey();
    const blocked = actors.get(key).wait('full');
    await actors.count();
    const outcome = await from(async ({ actors }, key) => {
      for (let item = 0; item < 3000; item++) await actors.get(key).oneway.add(item);
      const awaited = await actors
        .get(key)
        .add('one more')
        .catch(({ code }) => code);
      const oneway = await actors
        .get(key)
        .oneway.add('and another')
        .catch(({ code }) => code);
      return { awaited, oneway, other: await actors.get('a').echo('served') };
    }, key);
    const local = where === 'the same thread';
    t.strictSame(outcome, { awaited: 'QUEUE_FULL', oneway: local ? 'QUEUE_FULL' : undefined, other: 'served' });
    await openGate(actors, 'a', 'full');
    await blocked;
    await eventually(() =>
      actors
        .get(key)
        .items()
        .catch(() => false),
    );
    t.strictSame(await actors.get(key).items(), range(3000));
    const letter = {
      agent: 'probe',
      reason: 'full',
      message: { kind: 'probe', key, method: 'add', args: ['and another'] },
    };
    t.strictSame(seen.deadLetter.splice(0), local ? [] : [letter]);
  });
}

t.test('a loop of awaited oneway calls within a thread lets its receiver keep up', async (t) => {
  const program = async ({ actors }) => {
    for (let item = 0; item < 100_000; item++) await actors.get('a-fed').oneway.add(item);
    return (await actors.get('a-fed').items()).length;
  };
  t.equal(await actors.get('a-feeder').run(String(program)), 100_000);
});

t.test('oneway calls from another thread wait for room, for as long as their actor makes progress', async (t) => {
  for (let item = 0; item < 20_000; item++) await actors.get('a-slow').oneway.addSlowly(item);
  const items = await eventually(() =>
    actors
      .get('a-slow')
      .items()
      .catch(() => false),
  );
  t.strictSame([items.join(), seen.deadLetter], [range(20_000).join(), []]);
});

t.test('any text is a key, and each is an actor of its own', async (t) => {
  const odd = [
    '__proto__',
    'constructor',
    'toString',
    ' ',
    '\0',
    '\ud800',
    '\ud801',
    'é/.*',
    '😀'.repeat(1024),
    'k'.repeat(1024),
  ];
  const { actors } = await runProbes(t, { placeBy: undefined });
  for (const key of odd) t.equal(await actors.get(key).add(key), 1);
  for (const key of odd)
    t.strictSame([await actors.get(key).items(), await actors.get(key).field('key')], [[key], key]);
  t.equal(await actors.count(), odd.length);
});

t.test('a call that comes back to a waiting actor fails at once, naming the chain', async (t) => {
  for (const path of [['a1'], ['a2', 'a1'], ['b1', 'a1'], ['a2', 'b1', 'b2', 'a3', 'a1']]) {
    const names = ['a1', ...path].map((key) => `'probe' '${key}'`).join(' → ');
    await assertRejects(t, actors.get('a1').relay(path), 'DEADLOCK', names);
  }
  await assertRejects(t, actors.get('a1').relay(['b1', 'a2', 'b1']), 'DEADLOCK');
  const long = range(500).map((index) => `${index % 2 ? 'a' : 'b'}-link-${index}`);
  await assertRejects(t, actors.get('a1').relay([...long, 'a1']), 'DEADLOCK', '…');
  t.equal(await actors.get('a1').relay(long), long.at(-1));
});

t.test('a call back to an actor whose turn has ended is no deadlock', async (t) => {
  for (const middle of ['a5', 'b5']) {
    const program = ({ actors, self }, middle) => void (self.pending = actors.get(middle).relay([self.key]));
    await actors.get('a4').run(String(program), middle);
    await eventually(() => actors.get(middle).echo(true));
    t.equal(await actors.get('a4').field('pending'), 'a4');
  }
});

t.test('two chains that wait for each other end in a timeout', async (t) => {
  const program = async ({ actors, self }, other) => {
    await self.wait(self.key);
    return actors.get(other).with({ timeout: 1000 }).echo(1);
  };
  const both = Promise.allSettled([
    actors.get('a6').run(String(program), 'a7'),
    actors.get('a7').run(String(program), 'a6'),
  ]);
  await Promise.all(['a6', 'a7'].map((gate) => openGate(actors, 'a', gate)));
  t.ok((await both).some(({ reason }) => reason?.code === 'TIMEOUT'));
});

t.test('an endless exchange starves neither other actors nor timers', async (t) => {
  await actors.get('a-ping').oneway.bounce('a-pong');
  const program = () => new Promise((resolve) => setTimeout(resolve, 5, 'timer'));
  t.equal(await actors.get('a-other').run(String(program)), 'timer');
  await actors.get('a-other').use('remind', 'soon', { after: 1 }, 'add', 'reminded');
  await eventually(async () => (await actors.get('a-other').items()).length > 0);
  t.ok((await actors.get('a-ping').stopBouncing()) > 10);
});

t.test("one actor's forgotten rejection is reported, and costs no other its state", async (t) => {
  await actors.get('a-kept').add(1);
  await actors.get('a-careless').forgetRejection();
  await eventually(() => seen.agentError.length > 0);
  t.match(seen.agentError.splice(0), [{ source: 'unawaited promise', error: { message: 'forgotten' } }]);
  t.strictSame(await actors.get('a-kept').items(), [1]);
});

t.test('references are deeply equal only if they have the same kind and key', async (t) => {
  const { ns, actors } = await runProbes(t);
  const others = await ns.runActors('other', { base: Probe });
  const alike = [actors.get('a'), await actors.get('b').echo(actors.get('a')), actors.get('b'), others.get('a')];
  t.strictSame(
    alike.map((other) => isDeepStrictEqual(actors.get('a'), other)),
    [true, true, false, false],
  );
  t.strictSame([Object.keys(alike[0]), inspect(ns)], [[], '[NameServer]']);
  const afterUse = async ({ actors }) => {
    const used = actors.get('a');
    await used.items();
    return [used, actors.get('a')].map((each) => Reflect.ownKeys(each).map((name) => each[name]));
  };
  const [used, unused] = await actors.get('a-caller').run(String(afterUse));
  t.strictSame(used, unused, 'a call leaves nothing on its reference that a comparison would see');
});
