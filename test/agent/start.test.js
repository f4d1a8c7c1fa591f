import t from 'tap';
import { Agent } from 'threadtroupe';
import { waitFor } from 'threadtroupe/testing';
import { Recorder } from '../fixtures/recorder.js';
import { range, sharedInts } from '../support/data.js';
import { assertRejects, rejection } from '../support/errors.js';
import { realServer } from '../support/name-server.js';
import { runRecorder } from '../support/recorders.js';
import { LONG_TIMEOUT, trackSettled } from '../support/waiting.js';

const { ns, seen } = await realServer(t);
t.afterEach(() => ns.shutdownAgents());

const workers = [];
process.on('worker', (worker) => workers.push(worker));
const threads = () => workers.filter(({ threadId }) => threadId !== -1).length;

t.test('a plain agent runs in a thread of its own', async (t) => {
  const agents = await Promise.all([ns.runAgent('a'), ns.runAgent('b')]);
  t.strictSame([await agents[0].ping(), await agents[0].isRunning(), await agents[0].name], ['pong', true, 'a']);
  const threadId = async () => (await import('node:worker_threads')).threadId;
  const ids = await Promise.all(agents.map((agent) => agent.executeFunction(threadId)));
  t.strictSame([new Set([0, ...ids]).size, threads()], [3, 2]);
});

t.test('agents without names get distinct ones', async (t) => {
  const agents = await Promise.all(range(10).map(() => ns.runAgent()));
  const names = await Promise.all(agents.map((agent) => agent.name));
  t.equal(new Set(names).size, 10);
  t.strictSame((await ns.agents()).sort(), names.sort());
});

t.test('state belongs to the agent, and all its proxies see the same', async (t) => {
  const [a, b] = await Promise.all([runRecorder(ns, 'a'), runRecorder(ns, 'b')]);
  await a.record(42);
  t.strictSame(await (await ns.proxy('a')).received, [42]);
  t.strictSame(await b.received, []);
});

t.test('the constructor, attributes, onInit and beforeLoop come in order, before any message', async (t) => {
  class Ordered extends Agent {
    steps = [];
    size = 1;
    constructor() {
      super();
      this.steps.push(`constructor of ${this.name} ${this.size}`);
    }
    async onInit() {
      await this.bind('PULL', { addr: 'early', handler: (agent, message) => agent.steps.push(message) });
      await new Promise(setImmediate);
      this.steps.push(`onInit ${this.size} ${this.extra}`);
    }
    async beforeLoop() {
      await new Promise(setImmediate);
      this.steps.push(`beforeLoop ${this.isRunning()}`);
    }
  }
  await ns.host.connect({ kind: 'PULL', addr: 'early' }, { alias: 'early' });
  await ns.host.send('early', 'message');
  const agent = await ns.runAgent('a', { base: Ordered, attributes: { size: 2, extra: 'x' } });
  await waitFor(async () => (await agent.steps).length === 4, LONG_TIMEOUT);
  t.strictSame(await agent.steps, ['constructor of a 1', 'onInit 2 x', 'beforeLoop false', 'message']);
});

t.test('an agent is neither given out nor listed until beforeLoop is done', async (t) => {
  class Slow extends Agent {
    async beforeLoop() {
      Atomics.store(this.flags, 0, 1);
      while (Atomics.load(this.flags, 1) === 0) await new Promise((resolve) => setTimeout(resolve, 1));
    }
  }
  const flags = sharedInts(2);
  const starting = ns.runAgent('slow', { base: Slow, attributes: { flags } });
  const started = trackSettled(starting);
  await waitFor(() => Atomics.load(flags, 0), LONG_TIMEOUT);
  t.strictSame([await ns.agents(), started()], [[], false]);
  Atomics.store(flags, 1, 1);
  t.equal(await (await starting).isRunning(), true);
  t.strictSame(await ns.agents(), ['slow']);
});

t.test('attributes are copied at the call', async (t) => {
  const attributes = { list: [1] };
  const starting = ns.runAgent('a', { attributes });
  attributes.list.push(2);
  t.strictSame(await (await starting).list, [1]);
});

t.test('an attribute may not replace a member of Agent, or hold a function', async (t) => {
  for (const name of ['name', 'send', 'onInit', 'then', 'constructor']) {
    await assertRejects(t, ns.runAgent('a', { attributes: { [name]: 1 } }), 'INVALID_ARGUMENT', `'${name}'`);
  }
  await assertRejects(t, ns.runAgent('a', { attributes: { a: { f() {} } } }), 'UNSERIALIZABLE', 'attributes.a.f');
  t.strictSame(await ns.agents(), []);
});

t.test('a class that redefines a member of Agent or its proxy is refused by name', async (t) => {
  const hooks = ['constructor', 'onInit', 'beforeLoop', 'idle', 'onError', 'onChildExit', 'onStop'];
  const members = Object.getOwnPropertyNames(Agent.prototype).filter((name) => !hooks.includes(name));
  for (const name of [...members, 'with', 'safe', 'unsafe', 'oneway', 'exited', 'all', 'then']) {
    class Parent extends Agent {}
    Object.defineProperty(Parent.prototype, name, { value() {} });
    await assertRejects(t, ns.runAgent('a', { base: class extends Parent {} }), 'INVALID_ARGUMENT', `'${name}'`);
  }
  class WithField extends Agent {
    send = 1;
  }
  await assertRejects(t, ns.runAgent('a', { base: WithField }), 'INVALID_ARGUMENT', "'send'", 'WithField');
});

t.test('an agent cannot be made with new', async (t) => {
  t.throws(() => new Recorder(), { code: 'INVALID_ARGUMENT', message: /runAgent/ });
});

const loading = (file) =>
  class Broken extends Agent {
    static module = new URL(`../fixtures/broken/${file}`, import.meta.url);
  };

const FAILED_STARTS = {
  'a missing import': [loading('missing-import.js'), { code: 'ERR_MODULE_NOT_FOUND' }],
  'a syntax error': [loading('syntax-error.js'), { name: 'SyntaxError' }],
  'a constructor that throws': [
    class extends Agent {
      size = BigInt(0.5);
    },
    { name: 'RangeError' },
  ],
  'an onInit that throws': [
    class extends Agent {
      async onInit() {
        await this.bind('PUB', { addr: 'reused' });
        setInterval(() => {}, 1000);
        throw Object.assign(new Error('no database'), { code: 'E_DB' });
      }
    },
    { message: 'no database', code: 'E_DB', stack: /onInit/ },
  ],
  'a beforeLoop that throws': [
    class extends Agent {
      beforeLoop() {
        throw new TypeError('too early');
      }
    },
    { name: 'TypeError', message: 'too early' },
  ],
  'an exit in onInit': [
    class extends Agent {
      onInit() {
        process.exit(3);
      }
    },
    { message: /code 3/ },
  ],
  'a bind that onInit forgot to await': [
    class extends Agent {
      onInit() {
        void this.bind('PULL');
      }
    },
    { message: /needs a handler/ },
  ],
};

for (const [problem, [base, cause]] of Object.entries(FAILED_STARTS)) {
  t.test(`${problem} fails the start with its cause, and leaves nothing behind`, async (t) => {
    const events = seen.start.length + seen.exit.length;
    const error = await assertRejects(t, ns.runAgent('a', { base, restart: true }), 'START_FAILED', "'a'");
    t.match(error.cause, cause);
    t.match(error.message, error.cause.message);
    t.strictSame([await ns.agents(), seen.start.length + seen.exit.length], [[], events]);
    await waitFor(() => threads() === 0, LONG_TIMEOUT);
    await t.resolves((await ns.runAgent('a')).bind('PUB', { addr: 'reused' }));
  });
}

t.test('of two starts under one name, the first wins and is untouched', async (t) => {
  const [first, second] = [runRecorder(ns, 'a'), ns.runAgent('a')];
  await assertRejects(t, second, 'NAME_TAKEN', "'a'");
  await (await first).record(1);
  await assertRejects(t, ns.runAgent('a'), 'NAME_TAKEN', "'a'");
  t.strictSame(await (await first).received, [1]);
});

t.test('any text is a name', async (t) => {
  const names = ['__proto__', 'host', 'a/b\n\0\ud800 😀'];
  for (const name of names) {
    await ns.runAgent(name);
    t.equal(await (await ns.proxy(name)).name, name);
  }
  t.strictSame(await ns.agents(), names);
});

t.test('env replaces the environment of one agent', async (t) => {
  const [own, plain] = await Promise.all([ns.runAgent('own', { env: { ONLY: 'this' } }), ns.runAgent('plain')]);
  t.strictSame(await own.executeFunction(() => ({ ...process.env })), { ONLY: 'this' });
  t.equal(await plain.executeFunction(() => process.env.PATH), process.env.PATH);
});

t.test('a bad name or option is refused by name', async (t) => {
  for (const name of ['', 5, null]) await assertRejects(t, ns.runAgent(name), 'INVALID_ARGUMENT', 'name');
  await assertRejects(t, ns.runAgent('a', 'fast'), 'INVALID_ARGUMENT', 'options');
  const options = [
    { bse: Recorder },
    { base: 'Recorder' },
    { base: class Stranger {} },
    { attributes: [] },
    { serializer: 'pickle' },
    { transport: 'udp' },
    { safe: 'yes' },
    { concurrency: 0 },
    { concurrency: 1.5 },
    { pollTimeout: 'soon' },
    { linger: -2 },
    { env: { A: 1 } },
    { limits: { bytes: 1 } },
  ];
  for (const given of options) {
    const error = await rejection(ns.runAgent('a', given));
    t.match(error, { code: 'INVALID_ARGUMENT', message: Object.keys(given)[0] }, error.message);
  }
  t.strictSame(await ns.agents(), []);
});
