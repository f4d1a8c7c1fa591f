// What the manual's samples take for granted, and what they should print. A sample is named by its page and by some text
// that only it has there. `before` and `after` are run around it, and `files` are put beside it. `prints` is
// for stdout, and `warns` for stderr, which must otherwise be empty.
const importing = (names) => `import { ${names} } from 'threadtroupe';\n`;
const COUNTER = `${importing('Agent')}
  export class Counter extends Agent { static module = import.meta.url; add(amount) { return amount; } }`;
const ACCOUNTS = `${importing('Actor, runNameServer')}
  const ns = await runNameServer({ store: { path: 'data/bank.db' } });
  const accounts = await ns.runActors('account', { base: class extends Actor { open() { this.state = 1; } }, durable: true });
  for (const key of ['eu-1', 'us-1']) await accounts.get(key).open();`;
/** Threads import a sample whose class has a `module`, and must not run this too. */
const inHost = (code) => `if (globalThis.inHost) { ${code} }`;
const call = (kind, base, key, method) =>
  inHost(`console.log(await (await ns.runActors('${kind}', { base: ${base} })).get('${key}').${method});`);

export const CONTEXTS = {
  'docs/actors.md': {
    'class Room': { prints: /^2\n1\n$/ },
    'declare class Sensor': {
      before: `${importing('Actor as Base')} await ns.runActors('sensor', { base: class extends Base {
        record(value) { this.state = value; } average() { return this.state; } *history() { yield this.state; } } });`,
      prints: /^12.5\n12.5\n$/,
    },
    'class Player': { after: call('player', 'Player', 'a', "challenge('b')") },
    'class Device': { after: call('device', 'Device', 'a', 'heartbeat()') },
  },
  'docs/agents.md': {
    'class Counter': { prints: /^15 15\n$/ },
    'class Foreman': { after: inHost("await ns.runAgent('foreman', { base: Foreman });") },
  },
  'docs/calls.md': {
    'class Miner': { prints: /^TimeoutError\n$/ },
    'class Numbers': { prints: /^1\n4\n.*\n100\n/s },
    'class Room': { prints: /^\[ 'Hello' \]\n$/ },
    'class Builder': { prints: /^0.5\n1\n1\n$/ },
  },
  'docs/cluster-actors.md': {
    mayHaveRun: {
      before: `const carts = { get: () => ({ add: () => Promise.reject({ mayHaveRun: false }) }) };
        const retryLater = () => console.log('later');`,
      prints: /^later\n$/,
    },
    importStore: {
      before: `${importing('Actor, runNameServer as runOld')} {
      const old = await runOld({ store: { path: 'data/bank.db' } });
      await (await old.runActors('old', { base: class extends Actor { open() { this.state = 1; } }, durable: true })).get('a').open();
      await old.shutdown(); }`,
      prints: /copied: 1,/,
    },
  },
  'docs/cluster.md': {
    'class Clock': { after: 'await server.shutdown();' },
    connectNameServer: {
      before: `${importing('runNameServer')} const server = await runNameServer({ nats: { servers: 'nats://127.0.0.1:4222' }, namespace: 'shop' });
        await (await (await server.runAgent('clock')).setMethod({ time: () => new Date(0) })).exportMethod('time');`,
      prints: /^1970-01-01/,
    },
  },
  'docs/code.md': {
    'class Reader': { after: inHost("await (await ns.runAgent({ base: Reader })).read('package.json');") },
    Resizers: { files: { 'resizer.js': `${importing('Agent')} export class Resizer extends Agent { resize() {} }` } },
    'class Greeter': { prints: /^Hello, Bob!\n$/ },
    CLOSURE: { exitCode: 1, warns: /CLOSURE/ },
  },
  'docs/durable.md': {
    'async charge': {
      before: `${importing('Actor')} export class Order extends Actor { static module = import.meta.url; state = {};`,
      after: `} const payments = { charge() {} }; ${call('order', 'Order', 'a', "charge('card')")}`,
    },
    'static migrate': {
      before: importing('Actor'),
      after: 'console.log(Account.migrate({ euros: 2 }, 1));',
      prints: /200/,
    },
    'ns.backup': { before: ACCOUNTS, prints: /^eu-1\n$/ },
  },
  'docs/errors.md': {
    sendRecv: {
      before:
        "await alice.connect(await bob.bind('REP', { handler: (agent) => agent.suspendResponse() }), { alias: 'prices' });",
    },
  },
  'docs/guarantees.md': {
    'billing.exited': { before: "void ns.proxy('billing', { timeout: '1m' }).then((proxy) => proxy.kill());" },
  },
  'docs/logging.md': {
    maxHistory: { warns: /^WARNING .*Audit only\n$/ },
    Ready: { prints: /^INFO \[.*\] \(Alice\): Ready\n$/ },
  },
  'docs/name-server.md': { "'Hello'": { prints: /^Hello\n$/ }, 'sold: tea': { prints: /\(ledger\): sold: tea\n$/ } },
  'docs/patterns.md': {
    toUpperCase: { prints: /HELLO, BOB!/ },
    squares: { prints: /^9\n16\n$/ },
    "'draw'": { before: "await bob.setMethod({ draw() {} }); const address = await alice.bind('PUB');" },
  },
  'docs/porting.md': { News: { after: 'await bob.connect(address, { handler() {} });' } },
  'docs/serializers.md': {
    "'frames'": { before: "await bob.connect(await alice.bind('PUSH', { alias: 'frames' }), { handler() {} });" },
    'class Painter': {
      files: {
        'painter.js': `${importing('Agent')} export class Painter extends Agent { clear(pixels) { return pixels; } }`,
      },
      before: "await ns.runAgent('Painter', { base: { module: './painter.js', export: 'Painter' } });",
    },
  },
  'docs/services.md': { 'class Stock': { prints: /^1\nOUT_OF_STOCK { item: 'apple', left: 1 }\n$/ } },
  'docs/testing.md': { 'node:test': { after: 'globalThis.endsByItself = true;', prints: /pass 1\n/ } },
  'docs/toolchains.md': {
    'app.decorate': {
      files: { 'counter.js': COUNTER },
      before: `${importing('runNameServer')} import { Counter } from './counter.js'; const app = { addHook() {}, decorate() {} };`,
    },
    'void main()': {
      files: { 'agents.js': COUNTER },
      before: "const main = () => console.log('main');",
      prints: /^main\n$/,
    },
    'webpack.config.js': { before: 'const module = {};' },
    "module: './agents.js'": { files: { 'agents.js': COUNTER } },
    'options.entry': { before: 'const module = {};', after: 'module.exports({});' },
    'function GET': {
      files: { 'agents/counter.js': COUNTER },
      before: importing('runNameServer'),
      after: 'console.log(await (await GET()).text());',
      prints: /^{"total":1}\n$/,
    },
  },
  'docs/tracing.md': {
    'class Shop': { prints: /^(?=.*{ requestId: 7 } Ordering lamp\n)(?=.*^7\n)/ms },
    'telemetry.js': {
      files: { 'telemetry.js': 'export const capture = () => undefined, run = (_captured, action) => action();' },
    },
  },
};
