const { EOL } = require('node:os');
const { Actor, AgentError, runNameServer, stream } = require('threadtroupe');
const { runTestServer } = require('threadtroupe/testing');
const { hostOf, lineEnd, Signer, toHex } = require('./inline');
const { Tally } = require('./tally');

let ns, tally;

beforeAll(async () => {
  ns = await runNameServer();
  tally = await ns.runAgent('tally', { base: Tally });
});
afterEach(() => jest.useRealTimers());
afterAll(() => ns.shutdown());

const values = () => ({
  list: [1, { nested: [2] }],
  date: new Date(5),
  map: new Map([['a', new Set([1n])]]),
  pattern: /a+/g,
  bytes: Uint8Array.of(1, 2),
  memory: Uint8Array.of(3).buffer,
  buffer: Buffer.from('hi'),
  url: new URL('https://example.org/a'),
  error: new RangeError('too far'),
});

test("values made in the test come back as the test's own", async () => {
  const back = await tally.echo(values());
  expect(back).toStrictEqual(values());
  expect(back.error).toBeInstanceOf(RangeError);
  expect(back.map).toBeInstanceOf(Map);
});

test.each(['structured', 'superjson'])('the %s serializer carries them', async (serializer) => {
  const address = await tally.bind('REP', { handler: 'echo', serializer });
  await ns.host.connect(address, { alias: serializer });
  expect(await ns.host.sendRecv(serializer, values())).toStrictEqual(values());
});

test('attributes and transferred memory arrive', async () => {
  const holder = await ns.runAgent('holder', { attributes: { kept: values() } });
  expect(await holder.kept).toStrictEqual(values());
  const { buffer } = Uint8Array.of(7);
  expect([...new Uint8Array(await tally.with({ transfer: [buffer] }).echo(buffer))]).toStrictEqual([7]);
  expect(buffer.byteLength).toBe(0);
});

test('the tcp transport loads its package, though Jest has no import()', async () => {
  const address = await tally.bind('REP', { handler: 'echo', transport: 'tcp' });
  await ns.host.connect(address, { alias: 'tcp' });
  expect(await ns.host.sendRecv('tcp', new Date(1))).toStrictEqual(new Date(1));
});

test('errors are of the classes that the test knows', async () => {
  await expect(tally.executeFunction(() => null.length)).rejects.toThrow(TypeError);
  await expect(tally.missing()).rejects.toThrow(AgentError);
});

test('a signal and a stream work', async () => {
  await expect(tally.echo({ signal: AbortSignal.abort(new Error('enough')) })).rejects.toThrow('enough');
  const items = [];
  for await (const item of stream(tally).echo([1, 2])) items.push(item);
  expect(items).toStrictEqual([1, 2]);
});

test('code with coverage counters travels as text, and may use globals', async () => {
  expect(String(toHex)).toMatch(/cov_/);
  expect(await tally.executeFunction(toHex, 'hi')).toBe('6869');
  expect(await tally.executeFunction(hostOf, 'https://example.org/')).toBe('example.org');
  expect(await tally.executeFunction(lineEnd)).toBe(EOL);
  const signer = await ns.runAgent('signer', { base: Signer });
  expect(await Promise.all([signer.sign(), signer.sign('')])).toStrictEqual(['nothing!', 'empty']);
});

test("Jest's own globals stay behind", async () => {
  await expect(tally.executeFunction(() => expect(1))).rejects.toMatchObject({ code: 'CLOSURE' });
});

test('an agent has the environment as the test has set it', async () => {
  process.env.SET_BY_TEST = 'yes';
  const agent = await ns.runAgent('reader');
  expect(await agent.executeFunction(() => process.env.SET_BY_TEST)).toBe('yes');
});

test('matchers take a proxy for an ordinary value', () => {
  const spy = jest.fn();
  spy(tally);
  expect(spy).toHaveBeenCalledWith(tally);
  expect({ tally }).toEqual({ tally });
  expect(5).not.toEqual(tally);
  expect(jest.isMockFunction(tally)).toBe(false);
  expect(() => expect(tally).toBe(1)).toThrow("Proxy of 'tally'");
});

describe.each([{}, { legacyFakeTimers: true }])('with fake timers %j', (options) => {
  const fresh = () => {
    let loaded;
    jest.isolateModules(() => (loaded = require('threadtroupe')));
    return loaded;
  };

  test.each([
    ['after', () => ({ runNameServer })],
    ['before', fresh],
  ])('turned on %s the import, calls, timeouts and shutdown go on', async (_, load) => {
    jest.useFakeTimers(options);
    const own = await load().runNameServer();
    const agent = await own.runAgent('agent');
    expect(await agent.executeFunction(() => Date.now())).toBeGreaterThan(0);
    const slow = agent.with({ timeout: 20 }).executeFunction(() => new Promise((done) => setTimeout(done, 1000)));
    await expect(slow).rejects.toMatchObject({ code: 'TIMEOUT' });
    expect((await own.shutdown()).forced).toStrictEqual([]);
  });
});

test('the test server keeps its own time beside fake timers', async () => {
  jest.useFakeTimers();
  const virtual = await runTestServer();
  const timed = await virtual.runAgent('timed', { base: Tally });
  await timed.after('1h', 'add', { args: [3] });
  await virtual.advance('1h');
  expect(await timed.sum).toBe(3);
  await virtual.shutdown();
});

test('a durable actor keeps its state and its reminder', async () => {
  class Alarm extends Actor {
    state = { rung: new Set() };
    set(name) {
      this.ctx.remind(name, { after: '1h' }, 'ring', name);
    }
    ring(name) {
      return this.state.rung.add(name);
    }
  }
  const server = await runTestServer({ actorThreads: 1 });
  try {
    const alarm = (await server.runActors('alarm', { base: Alarm, durable: true })).get('bedroom');
    await alarm.set('early');
    await server.advance('2h');
    expect(await alarm.ring('late')).toStrictEqual(new Set(['early', 'late']));
  } finally {
    await server.shutdown();
  }
});
