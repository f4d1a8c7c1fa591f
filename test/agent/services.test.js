import t from 'tap';
import { Agent, exceptionDetails } from 'threadtroupe';
import { rejection } from '../support/errors.js';
import { virtualServer } from '../support/name-server.js';
import { fieldsOf } from '../support/request-styles.js';

class Store extends Agent {
  inherited() {
    return 'inherited';
  }
}

class Database extends Store {
  rows = 3;
  onInit() {
    for (const name of ['query', 'whenReady', 'relay', 'parse']) this.exportMethod(name);
    this.exportMethod('internalCount', { as: 'count' });
  }
  query(...args) {
    return [this.name, ...args];
  }
  internalCount() {
    return this.rows;
  }
  whenReady() {
    return (this.ready ??= this.suspendResponse());
  }
  relay(name, method, ...args) {
    return this.ns.service(name)[method](...args);
  }
  parse(text) {
    try {
      return JSON.parse(text);
    } catch (error) {
      this.abortResponse(2, 'Bad JSON', 'db', this.exceptionDetails(error));
    }
  }
}

const { ns, seen } = await virtualServer(t);
const [db] = await Promise.all(['db', 'front'].map((name) => ns.runAgent(name, { base: Database })));
const client = ns.service('db');

t.test('an exported method runs on its agent with any number of arguments, under its name or another', async (t) => {
  t.strictSame(await client.query(), ['db']);
  t.strictSame(await client.query(1, undefined, [2]), ['db', 1, undefined, [2]]);
  t.equal(await client.count(), 3);
});

t.test('nothing else can be reached', async (t) => {
  const names = ['missing', 'internalCount', 'inherited', 'rows', 'constructor', '__proto__', 'hasOwnProperty'];
  for (const name of [...names, 'ping', 'getAttr', 'executeFunction', 'exportMethod', 'shutdown', 'kill', 'with']) {
    const failure = await rejection(client[name]('rows'));
    t.match(fieldsOf(failure), ['SERVER_METHOD_UNAVAILABLE', `'${name}'`, 'netsvc'], name);
  }
  t.match(await rejection(client.missing()), { description: /'query'.*'count'/ }, 'the failure lists what can');
  await t.rejects(
    client.query(() => 1),
    { code: 'UNSERIALIZABLE' },
    'and no code travels',
  );
  t.same(seen.agentError, []);
});

t.test('a method can be exported and replaced through a proxy', async (t) => {
  await db.exportMethod('inherited', { as: 'any text, even é' });
  t.equal(await client['any text, even é'](), 'inherited');
  await db.setMethod({ inherited: () => 'replaced' });
  t.equal(await client['any text, even é'](), 'replaced');
});

t.test('bad arguments are refused at the call', async (t) => {
  for (const [call, code, message] of [
    [() => db.exportMethod('missing'), 'NOT_FOUND', /no method 'missing'/],
    [() => db.exportMethod('rows'), 'NOT_FOUND', /no method 'rows'/],
    [() => db.exportMethod('constructor'), 'NOT_FOUND', /no method 'constructor'/],
    [() => db.exportMethod('query', { as: 'then' }), 'INVALID_ARGUMENT', /could not call 'then'/],
    [() => db.exportMethod('query', { name: 'q' }), 'INVALID_ARGUMENT', /unknown option 'name'/],
    [() => db.executeAsMethod((agent) => agent.abortResponse()), 'INVALID_ARGUMENT', /code/],
    [() => db.executeAsMethod((agent) => agent.abortResponse(1, 2)), 'INVALID_ARGUMENT', /description/],
    [async () => ns.service(''), 'INVALID_ARGUMENT', /name/],
    [async () => ns.service('db', { timeout: -1 }), 'INVALID_ARGUMENT', /timeout/],
  ]) {
    await t.rejects(call, { code, message });
  }
});

t.test('a client follows the name: it fails at once while nobody has it', async (t) => {
  const early = ns.service('later');
  for (const rows of [1, 2]) {
    t.match(fieldsOf(await rejection(early.count())), ['CLIENT_SERVICE_UNAVAILABLE', /'later'/, 'netsvc', /'later'/]);
    const agent = await ns.runAgent('later', { base: Database, attributes: { rows } });
    t.equal(await early.count(), rows);
    await agent.shutdown();
  }
});

t.test('a call from the host times out after 30 s', async (t) => {
  let failure;
  client.whenReady().catch((error) => (failure = error));
  await ns.advance(29_999);
  t.equal(failure, undefined);
  await ns.advance(1);
  t.match(failure, { code: 'CLIENT_REQUEST_TIMEOUT', origin: 'netsvc', cause: { code: 'TIMEOUT' } });
});

t.test('one handle answers every request that returned it, earlier or later', async (t) => {
  const waiting = [client.whenReady(), client.whenReady(), db.whenReady()];
  await ns.settle();
  await db.executeAsMethod((agent) => agent.ready.resolve(Promise.resolve('ready')));
  t.same(await Promise.all([...waiting, client.whenReady()]), Array(4).fill('ready'));
});

t.test("a service passes on another's own failure, and takes the blame for the framework's", async (t) => {
  const front = ns.service('front');
  t.match(fieldsOf(await rejection(front.relay('db', 'parse', '{'))), [2, 'Bad JSON', 'db', /SyntaxError/]);
  await t.rejects(front.relay('absent', 'query'), {
    code: 'SERVER_APPLICATION_ERROR',
    cause: { code: 'CLIENT_SERVICE_UNAVAILABLE' },
  });
});

t.test('a client is an ordinary value, which another agent can use', async (t) => {
  const front = await ns.proxy('front');
  t.equal(await Promise.resolve(client), client);
  t.equal(String(client), "[Service 'db']");
  t.equal(await front.executeFunction((passed) => passed.count(), client), 3);
});

t.test('calls go from thread to thread while the host is blocked', async (t) => {
  const front = await ns.proxy('front');
  await front.relay('db', 'count');
  const done = new Int32Array(new SharedArrayBuffer(4));
  await front.setMethod(async function work(agent, done) {
    for (let count = 0; count < 100; count++) await agent.ns.service('db').count();
    Atomics.store(done, 0, 1);
    Atomics.notify(done, 0);
  });
  const working = front.work(done);
  t.not(Atomics.wait(done, 0, 0, 30_000), 'timed-out');
  await working;
});

t.test('exceptionDetails gives any thrown value as text', async (t) => {
  const error = Object.assign(new RangeError('outer', { cause: new Error('inner') }), { sku: 7 });
  t.match(exceptionDetails(error), /RangeError: outer\n +at [^]*sku: 7[^]*Error: inner/);
  t.same(['text', null, { status: 404 }].map(exceptionDetails), ['text', 'null', '{ status: 404 }']);
});
