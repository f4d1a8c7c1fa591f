import { transformSync } from 'esbuild';
import t from 'tap';
import { Agent } from 'threadtroupe';
import { Recorder } from '../fixtures/recorder.js';
import { assertRejects } from '../support/errors.js';
import { sharedRecorders } from '../support/recorders.js';

const { ns, settle, a, b } = await sharedRecorders(t, ['a', 'b']);

/** Compiles an expression as an application's build would. */
function compile(source, options) {
  const program = `result = ${source}`;
  const code = options ? transformSync(program, options).code : program;
  return new Function('Agent', `let result; ${code}; return result`)(Agent);
}

/** Each replies 3 to the message 1. */
const HANDLERS = [
  '(agent, x) => x + 2',
  'function (agent, x) { return x + 2 }',
  '({ method(agent, x) { return x + 2 } }).method',
  'async (agent, x) => (await x) + 2',
  'function* (agent, x) { yield x + 2 }',
  '({ async *method(agent, x) { yield x + 2 } }).method',
  '({ name }, x, _topic, [y] = [1]) => x + y + name.length',
  '(agent, x) => { function add(p, q) { return p + q } const one = () => 1; return add(x, one() + one()) }',
];

const FAMILY = `(() => {
  class Account extends Agent {
    static rate = 2;
    #balance = 10;
    get balance() { return this.#balance }
    #add(amount) { return (this.#balance += amount) }
    deposit(amount = 1) { return this.#add(amount * Account.rate) }
  }
  return class Savings extends Account {
    bonus = 100;
    deposit({ amount }) { return super.deposit(amount) + this.bonus }
  };
})()`;

for (const options of [undefined, { minify: true }, { keepNames: true }]) {
  t.test(`handlers and classes of every form work, compiled with ${JSON.stringify(options)}`, async (t) => {
    for (const source of HANDLERS) {
      const endpoint = await ns.host.connect(await a.bind('REP', { handler: compile(source, options) }));
      t.equal(await ns.host.sendRecv(endpoint, 1), 3, source);
    }
    const savings = await ns.runAgent(undefined, { base: compile(FAMILY, options) });
    t.strictSame([await savings.deposit({ amount: 5 }), await savings.balance], [120, 20]);
    await savings.shutdown();
  });
}

t.test('a class without a module can extend one that has one, and import what it needs', async (t) => {
  class Namer extends Recorder {
    async record(path) {
      const [{ basename }, { EventEmitter }] = await Promise.all([import('node:path'), import('eventemitter3')]);
      const { Recorder: Imported } = await import('../fixtures/recorder.js');
      super.record([basename(path), typeof EventEmitter, this instanceof Imported]);
    }
  }
  const namer = await ns.runAgent('namer', { base: Namer });
  await namer.record('/some/file');
  t.strictSame(await namer.take(), [['file', 'function', true]]);
  await namer.shutdown();
});

/** Every way in which a function can be handed to an agent. */
const PLACES = {
  bind: (fn) => a.bind('PULL', { handler: fn }),
  'a list of handlers': (fn) => a.bind('PULL', { handler: ['record', fn] }),
  'a map of topics': (fn) => a.bind('SUB', { handler: { news: fn } }),
  connect: async (fn) => a.connect(await b.bind('PUSH'), { handler: fn }),
  subscribe: async (fn) => a.subscribe(await a.bind('SUB', { handler: {} }), { news: fn }),
  after: (fn) => a.after('1h', fn),
  each: (fn) => a.each('1h', fn),
  setMethod: (fn) => a.setMethod({ added: fn }),
  executeFunction: (fn) => a.executeFunction(fn),
  executeAsMethod: (fn) => a.executeAsMethod(fn),
  'a oneway call': (fn) => a.oneway.executeFunction(fn),
};

t.test('an outside variable is refused wherever code travels, by name and with both remedies', async (t) => {
  const limit = 10;
  const remedies = ['`limit`', 'args', 'attributes', 'static module'];
  for (const place of Object.values(PLACES)) {
    await assertRejects(
      t,
      place(() => limit),
      'CLOSURE',
      "'a'",
      ...remedies,
    );
    await t.resolves(place(() => 10));
  }
  class Capturing extends Agent {
    most() {
      return limit;
    }
  }
  await assertRejects(t, ns.runAgent('c', { base: Capturing }), 'CLOSURE', 'Capturing', ...remedies);
  await settle();
});

t.test('a bound or native function is refused', async (t) => {
  for (const place of Object.values(PLACES)) {
    await assertRejects(t, place(Math.max), 'INVALID_ARGUMENT', 'native');
    await assertRejects(t, place((() => 1).bind(null)), 'INVALID_ARGUMENT', 'bound');
  }
});

t.test('a function anywhere else is unserializable', async (t) => {
  const fn = () => 1;
  await a.bind('PUB', { alias: 'out' });
  const calls = [
    () => a.echo(fn),
    () => a.send('out', fn),
    () => a.send('out', { handler: fn }),
    () => a.executeFunction(fn, fn),
    () => a.after(1, fn, { args: [fn] }),
    () => a.setAttr({ fn }),
    () => a.getAttr('echo'),
  ];
  for (const call of calls) await assertRejects(t, call(), 'UNSERIALIZABLE');
});

t.test('inside an agent, handlers and actions are ordinary closures', async (t) => {
  await a.executeAsMethod(async (self, mark) => {
    await self.bind('PULL', { alias: 'in', handler: (_self, message) => self.record(mark + message) });
    self.after(0, () => self.record(mark));
  }, '>');
  await settle();
  await ns.host.send(await ns.host.connect(await a.addr('in')), 'hello');
  await settle();
  t.strictSame(await a.take(), ['>', '>hello']);
});

t.test('an agent can hand code to another', async (t) => {
  t.equal(await a.executeFunction((other) => other.executeAsMethod((self, x) => self.name + x, 1), b), 'b1');
  await assertRejects(
    t,
    a.executeFunction((other, mine) => other.executeFunction(() => mine), b, 1),
    'CLOSURE',
    '`mine`',
  );
});
