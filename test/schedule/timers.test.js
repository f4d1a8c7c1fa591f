import t from 'tap';
import { Agent } from 'threadtroupe';
import { invalidArgument } from '../support/errors.js';
import { HOUR, START } from '../support/scheduling.js';
import { sharedTimerAgent } from './timer-agent.js';

const { ns, agent, reset, notesAfter, errors, ids } = await sharedTimerAgent(t);

t.test('after and at run once and never early, with a function or a method and its arguments', async (t) => {
  await agent.after('2s', 'note', { args: ['method', 1] });
  await agent.after(1000, (agent, ...args) => agent.note(agent.name, ...args), { args: ['function', 2] });
  await agent.at(new Date(START + 3000), 'note', { args: ['Date'] });
  await agent.at(START + 4000, 'note', { args: ['number'] });
  await agent.at('2025-01-01T01:00:05+01:00', 'note', { args: ['text'] });
  await agent.at(0, 'note', { args: ['past'] });
  t.same(await notesAfter(999), ['past 0']);
  t.same((await notesAfter('1h')).slice(1), [
    'Alice function 2 1000',
    'method 1 2000',
    'Date 3000',
    'number 4000',
    'text 5000',
  ]);
  t.same(await ids(), []);
});

t.test('a one-shot timer has ended when its action starts, so the action can reuse its id', async (t) => {
  const again = (agent) => {
    if (agent.note(agent.listTimers().length, agent.stopTimer('a')) === 1) agent.after(10, 'again', { alias: 'a' });
  };
  await agent.setMethod({ again });
  await agent.after('1s', 'again', { alias: 'a' });
  t.same(await notesAfter('1m'), ['0 false 1000', '0 false 1010']);
});

t.test('each returns before its first run, which is at once unless immediate is false', async (t) => {
  await agent.executeAsMethod((agent) => {
    agent.each(500, 'note', { args: ['a'] });
    agent.each(700, 'note', { args: ['b'], immediate: false });
    agent.note('returned');
  });
  t.same(await notesAfter(1400), ['returned 0', 'a 0', 'a 500', 'b 700', 'a 1000', 'b 1400']);
});

t.test('each keeps to its grid, whatever its runs take and though they throw', async (t) => {
  const run = async (agent, lengths) => {
    await agent.pause(lengths[agent.note() - 1] ?? 0);
    throw new Error('failed');
  };
  for (const [lengths, expected] of [
    [Array(20).fill(30), Array.from({ length: 21 }, (_, tick) => tick * 100)],
    [[350], [0, 400, 500]],
    [[210], [0, 210, 300]],
    [Array(5).fill(200), [0, 200, 400, 600, 800, 1000, 1100]],
  ]) {
    await reset();
    await agent.each(100, run, { args: [lengths] });
    t.same(await notesAfter(expected.at(-1)), expected.map(String));
    t.equal(errors().length, expected.length);
  }
});

t.test('a tick that other work holds up runs late, once', async (t) => {
  await agent.each(100, 'note');
  await agent.after(50, 'pause', { args: [300] });
  t.same(await notesAfter(400), ['0', '350', '400']);
});

t.test('each(0) ticks once per step of virtual time', async (t) => {
  await agent.each(0, 'note');
  await agent.after(40, 'ping');
  t.same(await notesAfter(HOUR), ['0', '40', `${HOUR}`]);
});

t.test('nothing overflows beyond the 24.8 days of setTimeout', async (t) => {
  const long = 2 ** 31 + 5;
  await agent.after(long, 'note', { args: ['after'] });
  await agent.each(long + 1, 'note', { args: ['each'], immediate: false });
  await agent.at(START + long + 2, 'note', { args: ['at'] });
  await agent.watch({ call: (agent) => agent.note('watch'), interval: long + 3 });
  await agent.cron('0 0 1 2 *', 'note', { args: ['cron'], timeZone: 'UTC' });
  t.same(await notesAfter('31d'), [
    ...['after', 'each', 'at', 'watch'].map((kind, index) => `${kind} ${long + index}`),
    `cron ${31 * 24 * HOUR}`,
  ]);
});

t.test('every kind is listed with its next time, and stopped by its id or its kind', async (t) => {
  const [started, listed] = await agent.executeAsMethod((agent) => {
    const started = [
      agent.after('40d', 'note', { alias: 'mine' }),
      agent.each(20, 'note', { immediate: false }),
      agent.at(agent.start + 30, 'note'),
      agent.cron('@hourly', 'note', { timeZone: 'UTC' }),
      agent.watch({ call: 'note' }),
      agent.job('ping'),
    ];
    return [started, agent.listTimers()];
  });
  const due = { after: 960 * HOUR, each: 20, at: 30, cron: HOUR, watch: 60_000, job: 0 };
  t.strictSame(
    listed,
    Object.entries(due).map(([kind, time], index) => ({ id: started[index], kind, next: new Date(START + time) })),
  );
  t.same([await agent.stopTimer('mine'), await agent.stopTimer('mine')], [true, false]);
  await agent.stopAllTimers('cron');
  t.same(await ids(), [started[1], started[2], started[4]]);
  await agent.stopAllTimers();
  await agent.after(1, 'note', { args: ['new'] });
  t.same(await notesAfter('41d'), ['new 1']);
});

t.test('a timer replaces the pending one with its id, of whatever kind', async (t) => {
  await agent.after('1s', 'note', { alias: 't', args: ['first'] });
  await agent.cron('* * * * * *', 'note', { alias: 't', args: ['second'] });
  await agent.after('2s', 'note', { alias: 't', args: ['third'] });
  t.same(await notesAfter('1m'), ['third 2000']);
});

t.test('stopping prevents a run that is already queued', async (t) => {
  await agent.job(async (agent) => {
    const queued = [
      agent.after(1, 'note'),
      agent.each(1, 'note'),
      agent.at(0, 'note'),
      agent.cron('* * * * * *', 'note'),
      agent.job('note'),
      agent.watch({ call: 'note', interval: 1 }),
    ];
    await agent.pause(2000);
    agent.note(queued.every((id) => agent.stopTimer(id)));
  });
  t.same(await notesAfter('5s'), ['true 2000']);
});

t.test('jobs run after the current turn, by priority, around the messages that wait', async (t) => {
  await ns.host.connect(await agent.bind('PULL', { handler: (agent, text) => agent.note(text) }), { alias: 'in' });
  await agent.job(async (agent) => {
    await agent.pause(10);
    for (const label of ['idle a', 'standard a', 'priority a', 'idle b', 'priority b']) {
      agent.job('note', { priority: label.split(' ')[0], args: [label] });
    }
    agent.job('note', { args: ['standard b'] });
    agent.note('turn');
  });
  await ns.settle();
  await ns.host.send('in', 'message');
  const order = (await notesAfter(10)).join().replaceAll(' 10', '');
  // Standard jobs take turns with each connection, and either may be first.
  t.match(order, /^turn,priority a,priority b,(message,standard a|standard a,message),standard b,idle a,idle b$/);
});

t.test('an error in any kind of timer reaches onError once, with its source, and the agent carries on', async (t) => {
  await agent.setMethod({
    fail: () => Promise.reject(new Error('failed')),
    onError: (agent, _error, source) => void agent.note(source),
  });
  t.teardown(() => agent.setMethod({ onError() {} }));
  await agent.job('fail', { alias: 'j' });
  await agent.after(1, 'fail', { alias: 'a' });
  await agent.at(START + 2, 'fail', { alias: 't' });
  await agent.each(900, 'fail', { alias: 'e', immediate: false });
  await agent.watch({ call: 'fail', alias: 'w', interval: 3 });
  await agent.cron('* * * * * *', 'fail', { alias: 'c' });
  t.same(await notesAfter('2s'), [
    "job 'j' 0",
    "after timer 'a' 1",
    "at timer 't' 2",
    "watch 'w' 3",
    "each timer 'e' 900",
    "cron timer 'c' 1000",
    "each timer 'e' 1800",
    "cron timer 'c' 2000",
  ]);
  t.equal(errors().length, 8);
});

t.test('a refused call quotes the value, and leaves the pending timer of that id alone', async (t) => {
  const alias = await agent.after(10, 'note', { alias: 'kept' });
  const outside = 1;
  for (const [method, args, expected] of [
    ['after', [-1, 'note', { alias }], invalidArgument("Agent 'Alice': after: delay must be")],
    ['after', [NaN, 'note', { alias }], invalidArgument('not NaN')],
    ['after', [1, 1.5, { alias }], invalidArgument('not 1.5')],
    ['after', [1, 'missing', { alias }], { code: 'NOT_FOUND', message: /no method 'missing'/ }],
    ['after', [1, () => outside, { alias }], { code: 'CLOSURE', message: /outside/ }],
    ['after', [1, 'note', { alias, args: [() => 1] }], { code: 'UNSERIALIZABLE' }],
    ['after', [1, 'note', { alias, args: 1 }], invalidArgument('args must be an array')],
    ['each', ['soon', 'note', { alias }], invalidArgument("not 'soon'")],
    ['each', [1, 'note', { alias, now: true }], invalidArgument("unknown option 'now'")],
    ['at', ['03/04/2027', 'note', { alias }], invalidArgument("not '03/04/2027'")],
    ['at', [new Date(NaN), 'note', { alias }], invalidArgument('not Invalid Date')],
    ['cron', ['* * *', 'note', { alias }], invalidArgument("cannot use '* * *'")],
    ['cron', ['60 * * * *', 'note', { alias }], invalidArgument('minute')],
    ['cron', ['@daily', 'note', { alias, timeZone: 'Nowhere' }], invalidArgument("not 'Nowhere'")],
    ['cron', ['@daily', 'note', { alias, missed: 'all' }], invalidArgument('missed must be')],
    ['cron', ['@daily', 'note', { singleton: true }], invalidArgument('singleton needs an alias')],
    ['job', ['note', { alias, priority: 'high' }], invalidArgument('priority must be')],
    ['watch', [{ alias }], invalidArgument('watch: call')],
    ['watch', [{ alias, call: 'note', times: 0 }], invalidArgument('times must be')],
    ['watch', [{ alias, call: 'note', offset: -5 }], invalidArgument('not -5')],
    ['stopTimer', [], invalidArgument('id must be')],
    ['stopAllTimers', ['kept'], invalidArgument('kind must be')],
  ]) {
    await t.rejects(agent[method](...args), expected, `${method}: ${expected.message ?? expected.code}`);
  }
  t.same(await notesAfter(100), ['10']);
});

t.test('timers can be started in every hook; those of onStop never run', async (t) => {
  class Hooks extends Agent {
    ran = new Set();
    constructor() {
      super();
      this.later('constructor');
    }
    later(hook) {
      return this.after(1, () => this.ran.add(hook));
    }
    onInit() {
      this.later('onInit');
      this.job(() => this.ran.add(`job, running: ${this.isRunning()}`));
    }
    beforeLoop() {
      this.later('beforeLoop');
    }
    async idle() {
      this.later('idle');
      await (await this.ns.runAgent()).kill();
      throw new Error('for onError');
    }
    onError() {
      this.later('onError');
    }
    onChildExit() {
      this.later('onChildExit');
      this.after(2, 'stop');
    }
    onStop() {
      this.lastId = this.later('onStop');
    }
  }
  const hooks = await ns.runAgent('Hooks', { base: Hooks });
  await ns.advance('1m');
  t.same([...(await hooks.ran)].sort(), [
    'beforeLoop',
    'constructor',
    'idle',
    'job, running: true',
    'onChildExit',
    'onError',
    'onInit',
  ]);
  t.type(await hooks.lastId, 'string');
});

t.test('a timer can shut its agent down', async (t) => {
  const mortal = await ns.runAgent();
  await mortal.after('1h', 'shutdown');
  await ns.advance('1h');
  t.match(await mortal.exited, { reason: 'shutdown' });
});
