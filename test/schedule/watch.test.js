import t from 'tap';
import { invalidArgument } from '../support/errors.js';
import { START } from '../support/scheduling.js';
import { TimerAgent, sharedTimerAgent } from './timer-agent.js';

const { ns, agent, reset, notesAfter, errors, ids } = await sharedTimerAgent(t);

/** Starts a watch `w` that is checked every 10 ms without end, and notes each value that fires. */
async function watch({ values, ...options }, on = agent) {
  if (values) await on.setAttr({ values });
  const call = (agent, value) => agent.note(String(JSON.stringify(value)));
  return on.watch({ alias: 'w', call, func: values && 'nextValue', interval: 10, times: -1, ...options });
}

t.test('with nothing to watch every check fires, by default once after a minute', async (t) => {
  await agent.watch({ call: (agent) => agent.note('default') });
  await watch({ offset: 25, times: 2 });
  await watch({ alias: 'one-off', offset: 50, interval: 0, times: 1 });
  t.same(await notesAfter('1h'), ['undefined 35', 'undefined 45', 'undefined 50', 'default 60000']);
  t.same(await ids(), []);
});

t.test('the baseline moves to each value that fires, unless it was given', async (t) => {
  for (const [options, expected] of [
    [{ values: [1, 1, 2, 2, 1] }, ['2 20', '1 40']],
    [{ values: [1, 1, 1, 2, 3], times: 1 }, ['2 30']],
    [{ values: [null] }, []],
    [{ values: [{ a: [1] }, { a: [1] }, { a: [2] }] }, ['{"a":[2]} 20']],
    [{ values: [1, 2, 2, 1], cmpData: 1 }, ['2 20', '2 30']],
    [{ values: [0, 2, 4, 6, 8], cmp: async (_agent, value, baseline) => value - baseline > 3 }, ['4 20', '8 40']],
  ]) {
    await reset();
    await watch(options);
    t.same(await notesAfter(60), expected);
  }
});

t.test('an object that the agent changes is compared by content with a copy of itself', async (t) => {
  await agent.executeAsMethod((agent) => {
    agent.stock = new (class Stock {
      items = new Map([['a', Buffer.from('x')]]);
    })();
    const id = agent.watch({ funcData: agent.stock, call: () => agent.note(), interval: 10, times: -1 });
    agent.getWatch(id).baseline.items.clear();
    agent.after(25, () => agent.stock.items.get('a')[0]++);
  });
  t.same(await notesAfter(100), ['30']);
});

t.test('func gets funcData, and so does call unless there is callData', async (t) => {
  const options = { func: (_agent, text) => text.length, funcData: 'abc', cmpData: 0, call: 'note' };
  await agent.watch(options);
  await agent.watch({ ...options, callData: 'own' });
  t.same(await notesAfter('1m'), ['3 abc 60000', '3 own 60000']);
});

t.test('a failed check uses up no firing; a failed call does', async (t) => {
  await watch({
    values: [0, new Error('func'), 1, 2],
    cmp: (_agent, value) => value === 2 || Promise.reject(new Error('cmp')),
    call: () => Promise.reject(new Error('call')),
    times: 1,
  });
  await ns.advance(100);
  t.same([errors(), await ids()], [["watch 'w': func", "watch 'w': cmp", "watch 'w': call"], []]);
});

t.test('even its last callback can change or cancel a watch', async (t) => {
  const call = (agent) => {
    if (agent.note() === 1) agent.updateWatch('w', { times: 2, interval: 100 });
    else agent.cancelWatch(agent.getWatch('w'));
  };
  await watch({ call, times: 1 });
  t.same([await notesAfter(1000), errors(), await ids()], [['10', '110'], [], []]);
});

t.test('through a proxy, getWatch gives the data, which cancelWatch takes', async (t) => {
  await watch({ func: () => 'now', funcData: 'key', times: 3, offset: '1s' });
  const found = await agent.getWatch('w');
  const next = new Date(START + 1010);
  t.strictSame(found, { id: 'w', funcData: 'key', baseline: 'now', interval: 10, offset: 1000, times: 3, next });
  await agent.cancelWatch(found);
  t.same(await ids(), []);
});

t.test('an update applies whole or not at all', async (t) => {
  await watch({ funcData: 'a' });
  await ns.advance(15);
  await t.rejects(agent.updateWatch('w', { funcData: 'x', cmp: 'missing' }), /cmp: the agent has no method/);
  await t.rejects(agent.updateWatch('w', { alias: 'v' }), invalidArgument("unknown option 'alias'"));
  await ns.advance(10);
  await agent.updateWatch('w', { funcData: 'b', interval: 50, call: (agent, value) => agent.note('new', value) });
  t.same(await notesAfter(200), ['new b 75']);
});

t.test('only a pending watch can be found', async (t) => {
  for (const id of ['unknown', await agent.after(1, 'ping')]) {
    for (const method of ['getWatch', 'updateWatch', 'cancelWatch']) {
      await t.rejects(agent[method](id, {}), { code: 'NOT_FOUND' });
    }
  }
});

t.test('a watch cancelled during a check does not fire', async (t) => {
  await watch({ cmpData: 'old', func: (agent) => agent.pause(5) });
  await ns.advance(12);
  await agent.unsafe.cancelWatch('w');
  t.same(await notesAfter(100), []);
});

t.test('a baseline that fails at once goes to the creator, and replaces nothing', async (t) => {
  await watch({ funcData: 'kept' });
  await t.rejects(watch({ values: [new Error('down')] }), /down/);
  await t.rejects(watch({ func: () => ({ method() {} }) }), { code: 'UNSERIALIZABLE' });
  t.match(await agent.getWatch('w'), { baseline: 'kept' });
});

t.test('an async baseline that fails rejects the call through a proxy, and leaves no watch', async (t) => {
  await t.rejects(watch({ func: () => Promise.reject(new Error('down')) }), /down/);
  await ns.settle();
  t.same([errors(), await ids()], [[], []]);
});

t.test('inside the agent that failure is reported, and the next check takes the baseline', async (t) => {
  await agent.setAttr({ values: [new Error('down'), 1, 1, 2] });
  await agent.executeAsMethod((agent) => {
    agent.watch({ alias: 'w', func: async () => agent.nextValue(), call: () => agent.note(), interval: 10 });
  });
  t.same([await notesAfter(50), errors()], [['30'], ["watch 'w': down"]]);
});

t.test('a baseline that waits for a reply lets time pass, and the checks wait for it', async (t) => {
  const func = (agent) => (agent.notes.push('read') === 1 ? agent.pause(35).then(() => 'old') : 'new');
  await agent.setMethod({ read: func });
  await agent.job((agent) => agent.watch({ func: 'read', call: (agent, value) => agent.note(value), interval: 10 }));
  t.same(await notesAfter(100), ['read', 'read', 'new 35']);
});

t.test('after a restart a watch has its baseline, its phase and the firings left', async (t) => {
  const fragile = await ns.runAgent('Bob', { base: TimerAgent, restart: { backoff: 12 } });
  await fragile.setAttr({ start: START, level: 'a' });
  await watch({ func: (agent) => agent.level, times: 2 }, fragile);
  await fragile.setAttr({ level: 'b' });
  await ns.advance(15);
  t.same(await fragile.notes, ['"b" 10']);
  await fragile.job(() => process.exit(1));
  await ns.advance(30);
  await fragile.setAttr({ level: 'c' });
  await ns.advance(30);
  t.same([await fragile.notes, await fragile.listTimers()], [['"c" 50'], []]);
});
