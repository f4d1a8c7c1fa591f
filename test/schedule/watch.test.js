import t from 'tap';
import { refusal, rig } from './rig.js';

/** A rig with a watch `w` that is checked every 10 ms without end, and notes `time:value` in `fired`. */
function watching(options, rigOptions) {
  const parts = rig(rigOptions);
  const fired = [];
  const call = (_agent, value) => fired.push(`${parts.clock.monotonic()}:${JSON.stringify(value)}`);
  parts.scheduler.watch({ alias: 'w', call, interval: 10, times: -1, ...options });
  return { ...parts, fired };
}

/** A `func` that gives or throws each of `values` in turn, then stays at the last. */
function sequence(...values) {
  return () => {
    const value = values.length > 1 ? values.shift() : values[0];
    if (value instanceof Error) throw value;
    return value;
  };
}

t.test('with nothing to watch every check fires, from offset + interval', async (t) => {
  const { advance, fired, ids } = watching({ offset: 25, times: 2 });
  await advance(100);
  t.same([fired, ids()], [['35:undefined', '45:undefined'], []]);
});

t.test('the baseline moves to each value that fires, unless it was given', async (t) => {
  for (const [options, expected] of [
    [{ func: sequence(1, 1, 2, 2, 1) }, ['20:2', '40:1']],
    [{ func: sequence(1, 1, 1, 2, 3), times: 1 }, ['30:2']],
    [{ func: sequence(null) }, []],
    [{ func: sequence(1, 2, 2, 1), cmpData: 1 }, ['20:2', '30:2']],
    [{ func: sequence(0, 2, 4, 6, 8), cmp: async (_agent, value, baseline) => value - baseline > 3 }, ['20:4', '40:8']],
  ]) {
    const { advance, fired } = watching(options);
    await advance(60);
    t.same(fired, expected);
  }
});

t.test('an object is compared by content with a copy of itself', async (t) => {
  const stock = new (class Stock {
    items = new Map([['a', Buffer.from('x')]]);
  })();
  const { scheduler, advance, fired } = watching({ funcData: stock });
  scheduler.getWatch('w').baseline.items.clear();
  await advance(20);
  t.equal(fired.length, 0);
  stock.items.get('a')[0]++;
  await advance(30);
  t.equal(fired.length, 1);
});

t.test('methods work as functions, and callData defaults to funcData', async (t) => {
  const { scheduler, agent, advance } = rig();
  const calls = [];
  Object.assign(agent, { read: (key) => key.length, note: (...args) => calls.push(args) });
  scheduler.watch({ func: 'read', funcData: 'abc', cmpData: 0, call: 'note' });
  scheduler.watch({ func: 'read', funcData: 'abc', cmpData: 0, call: 'note', callData: null });
  await advance(200_000);
  t.strictSame(calls, [
    [3, 'abc'],
    [3, null],
  ]);
});

t.test('a failed check uses up no firing; a failed call does', async (t) => {
  const call = sequence(new Error('call'));
  const { advance, errors, ids } = watching({ func: sequence(0, new Error('func'), 1, 2), call, times: 1 });
  await advance(100);
  t.same([errors, ids()], [["watch 'w': func", "watch 'w': call"], []]);
});

t.test('even its last callback can change or cancel a watch', async (t) => {
  const { scheduler, advance, recorder, errors, ids } = rig();
  const action = recorder();
  const call = () => {
    if (action() === 1) scheduler.updateWatch('w', { times: 2, interval: 100 });
    else scheduler.cancelWatch(scheduler.getWatch('w'));
  };
  scheduler.watch({ alias: 'w', call, interval: 10 });
  await advance(1000);
  t.same([action.times, errors, ids()], [[10, 110], [], []]);
});

t.test('an update applies whole or not at all', async (t) => {
  const { scheduler, advance, fired } = watching({ funcData: 'a' });
  await advance(15);
  t.throws(() => scheduler.updateWatch('w', { funcData: 'x', cmp: 'missing' }), refusal('updateWatch: cmp'));
  t.throws(() => scheduler.updateWatch('w', { alias: 'v' }), refusal("unknown option 'alias'"));
  await advance(10);
  scheduler.updateWatch('w', { funcData: 'b', interval: 50 });
  await advance(200);
  t.same(fired, ['75:"b"']);
});

t.test('only a pending watch can be found', async (t) => {
  const { scheduler } = rig();
  for (const id of ['unknown', scheduler.after(1, () => {})]) {
    for (const method of ['getWatch', 'updateWatch', 'cancelWatch']) {
      t.throws(() => scheduler[method](id, {}), { code: 'NOT_FOUND' });
    }
  }
});

t.test('a watch cancelled during a check does not fire', async (t) => {
  const { scheduler, advance, sleep, fired } = watching({ cmpData: 'old', func: () => sleep(5) });
  await advance(12);
  scheduler.cancelWatch('w');
  await advance(100);
  t.same(fired, []);
});

t.test('a baseline that fails at once is thrown to the creator, and replaces nothing', async (t) => {
  const { scheduler } = watching({ funcData: 'kept' });
  const call = () => {};
  t.throws(() => scheduler.watch({ alias: 'w', call, func: sequence(new Error('down')) }), /down/);
  t.throws(() => scheduler.watch({ alias: 'w', call, funcData: { call } }), { code: 'UNSERIALIZABLE' });
  t.equal(scheduler.getWatch('w').baseline, 'kept');
});

t.test('a baseline that fails later rejects for a creator who waits, and ends the watch', async (t) => {
  const { scheduler, settle, errors, ids } = watching({ func: () => Promise.reject(new Error('down')) });
  await t.rejects(scheduler.baselineTaken('w'), /down/);
  await settle();
  t.same([errors, ids()], [[], []]);
});

t.test('if nobody waits, the failure is reported and the next check takes the baseline', async (t) => {
  const next = sequence(new Error('down'), 1, 1, 2);
  const { advance, errors, fired } = watching({ func: async () => next() });
  await advance(50);
  t.same([errors, fired], [["watch 'w': down"], ['30:2']]);
});

t.test('checks wait for a slow baseline', async (t) => {
  const baseline = {};
  const func = sequence(new Promise((resolve) => (baseline.resolve = resolve)), 'new');
  const { scheduler, advance, fired } = watching({ func }, { concurrency: 2 });
  const taken = scheduler.baselineTaken('w');
  await advance(35);
  baseline.resolve('old');
  await taken;
  await advance(30);
  t.same(fired, ['35:"new"']);
});

t.test('a restored watch has its baseline, its phase and the firings left', async (t) => {
  const first = watching({ func: sequence('a', 'a', 'b', 'b', 'b', 'c', 'd'), times: 2 });
  await first.advance(35);
  t.same(first.changes, ['w'], 'only the firing changed it');
  const saved = first.scheduler.save('w');
  first.scheduler.close();
  const second = rig({ clock: first.clock });
  second.scheduler.restore(saved);
  await second.advance(100);
  t.same([first.fired, second.ids()], [['20:"b"', '50:"c"'], []]);
});
