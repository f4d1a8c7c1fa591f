import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { Peer } from '../fixtures/peer.js';
import { PEER_KINDS, range } from '../support/data.js';
import { rejection } from '../support/errors.js';
import { realServer } from '../support/name-server.js';
import { waitForMessages } from '../support/pattern-suite.js';
import { needProgram } from '../support/programs.js';
import { eventually } from '../support/waiting.js';

const { command, env } = needProgram('pyzmq');
const script = fileURLToPath(new URL('../fixtures/python-peer.py', import.meta.url));
const child = spawn(command, [script], { env: { ...env, PYTHONUTF8: '1' }, stdio: ['pipe', 'pipe', 'inherit'] });
const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
t.teardown(() => child.kill() && once(child, 'exit'));

async function python(...call) {
  child.stdin.write(`${JSON.stringify(call)}\n`);
  return JSON.parse((await lines.next()).value);
}

const { ns, seen } = await realServer(t, { transport: 'tcp' });
const agent = await ns.runAgent('node', { base: Peer, limits: { messageBytes: 10_000 } });
let aliases = 0;

/** Joins the agent, as a `kind`, to a Python socket, and resolves to the name that both have for it. */
async function join(kind, options, { binder = 'node', foreign = PEER_KINDS[kind] } = {}) {
  const alias = `connection ${++aliases}`;
  await agent.forget();
  seen.deadLetter.length = seen.log.length = 0;
  if (binder === 'node') {
    const { transport, addr } = await agent.bind(kind, { alias, ...options });
    await python('open', alias, foreign, `${transport}://${addr}`);
  } else {
    const { serializer, ...rest } = options;
    const addr = await python('open', alias, foreign, null);
    await agent.connect({ kind: PEER_KINDS[kind], transport: 'tcp', addr, serializer }, { alias, ...rest });
  }
  return alias;
}

/** A plain socket does not confirm a subscription, so these publish until one message has come through. */
const untilHeard = (publish, heard) => eventually(() => publish().then(heard));

const latin1 = (text) => Buffer.from(text).toString('latin1');
const FORMATS = {
  json: { value: { text: 'À—😀', list: [0, 1] }, frame: latin1('{"text":"À—😀","list":[0,1]}'), separator: '\x80' },
  raw: { value: Buffer.of(0, 0x80, 0xff), frame: '\x00\x80\xff', separator: '' },
};

for (const [serializer, { value, frame, separator }] of Object.entries(FORMATS)) {
  for (const binder of ['node', 'python']) {
    const open = (kind, handler) => join(kind, { serializer, handler }, { binder });
    const published = `${latin1('À—news')}${separator}${frame}`;

    t.test(`${serializer}, ${binder} binds`, async (t) => {
      let alias = await open('PUSH');
      await agent.send(alias, value);
      t.same(await python('recv', alias), [frame], 'Python pulls');

      alias = await open('PULL', 'keep');
      await python('send', alias, frame);
      t.strictSame(await waitForMessages(agent, 1), [value], 'Python pushes');

      alias = await open('REQ');
      const reply = agent.sendRecv(alias, value);
      t.same(await python('recv', alias), [frame], 'Python is asked');
      await python('send', alias, frame);
      t.strictSame(await reply, value, 'Python answers');

      alias = await open('REP', 'answer');
      await python('send', alias, frame);
      t.same(await python('recv', alias), [frame], 'Python is answered');
      t.strictSame(await agent.getAttr('got'), [value], 'Python asks');

      alias = await open('PUB');
      await python('subscribe', alias, 'À—');
      const publishBoth = async () => {
        for (const topic of ['other', 'À—news']) await agent.send(alias, value, { topic });
      };
      await untilHeard(publishBoth, () => python('poll', alias));
      t.same(await python('recv', alias), [published], 'Python subscribes');

      alias = await open('SUB', { À: 'keep', 'À—': 'keep' });
      const sendBoth = async () => {
        for (const each of [`other${separator}${frame}`, published]) await python('send', alias, each);
      };
      await untilHeard(sendBoth, () => agent.count());
      const expected = serializer === 'raw' ? [Buffer.from(published, 'latin1'), 'À—'] : [value, 'À—news'];
      t.strictSame([(await agent.getAttr('got'))[0], (await agent.getAttr('topics'))[0]], expected, 'Python publishes');
      await agent.closeAll();
    });
  }
}

t.test("Python's own JSON crosses an ipc socket", async (t) => {
  const alias = await join('REP', { serializer: 'json', transport: 'ipc', handler: 'answer' });
  await python('sendJson', alias, FORMATS.json.value);
  t.same(await python('recvJson', alias), FORMATS.json.value);
});

t.test('a plain REP answers many open requests, and its late reply answers no newer one', async (t) => {
  const alias = await join('REQ', { serializer: 'json' }, { binder: 'python' });
  await agent.send(alias, 'early');
  t.equal(await python('recvJson', alias), 'early');
  t.equal((await rejection(agent.recv(alias, { timeout: 10 }))).code, 'TIMEOUT');
  const replies = agent.askNumbers(alias, 20);
  await python('sendJson', alias, 'late');
  for (let n = 0; n < 20; n++) await python('sendJson', alias, await python('recvJson', alias));
  t.same(await replies, range(20));
});

t.test('a plain REQ gets one frame for a failure, and can ask again', async (t) => {
  const alias = await join('REP', { serializer: 'json', handler: 'answer' });
  for (const [frames, code] of [
    [['"throw"'], 'SERVER_APPLICATION_ERROR'],
    [['"abort"'], 4],
    [['{broken'], 'UNSERIALIZABLE'],
    [['1', '2'], 'UNSERIALIZABLE'],
    [[`"${'x'.repeat(20_000)}"`], 'TOO_LARGE'],
  ]) {
    await python('send', alias, ...frames);
    t.match(await python('recvJson', alias), { error: { code, message: String } }, String(code));
  }
  await python('sendJson', alias, 'fine');
  t.equal(await python('recvJson', alias), 'fine');
  t.match(seen.deadLetter, Array(3).fill({ agent: 'node', reason: 'unreadable' }));
});

t.test('a reply that cannot be read fails its request alone', async (t) => {
  const alias = await join('REQ', { serializer: 'json' }, { binder: 'python' });
  const ask = async (...frames) => {
    const reply = agent.sendRecv(alias, 0).catch(({ code }) => code);
    await python('recv', alias);
    await python('send', alias, ...frames);
    return reply;
  };
  t.equal(await ask('{broken'), 'UNSERIALIZABLE');
  t.equal(await ask('1', '2'), 'UNSERIALIZABLE');
  t.equal(await ask(`"${'x'.repeat(20_000)}"`), 'TOO_LARGE');
  t.equal(await ask('"fine"'), 'fine');
});

t.test('a message that cannot be read is reported with its bytes, and the next arrives', async (t) => {
  const alias = await join('PULL', { serializer: 'json', handler: 'keep' });
  for (const [frames, why] of [
    [['{broken'], /json/],
    [['"\xff"'], /UTF-8/],
    [['1', '2'], /2 frames/],
    [['1'.repeat(20_000)], /10000|10,000/],
  ]) {
    seen.deadLetter.length = seen.log.length = 0;
    await python('send', alias, ...frames);
    await eventually(() => seen.deadLetter.length > 0 && seen.log.length > 0);
    const bytes = frames.map((each) => Buffer.from(each, 'latin1'));
    t.same(seen.deadLetter, [{ agent: 'node', reason: 'unreadable', message: bytes.length > 1 ? bytes : bytes[0] }]);
    t.match(seen.log, [{ agent: 'node', level: 'warning', message: why }]);
  }
  await python('sendJson', alias, 'fine');
  t.same(await waitForMessages(agent, 1), ['fine']);
});

t.test('a publication without the separator is reported', async (t) => {
  const alias = await join('SUB', { serializer: 'json', handler: 'keep' });
  await untilHeard(
    () => python('send', alias, 'topic 1'),
    () => seen.deadLetter.length,
  );
  t.match(seen.log[0].message, /0x80/);
  await python('send', alias, '\x801');
  t.same(await waitForMessages(agent, 1), [1]);
});

t.test('a request without an envelope is reported', async (t) => {
  const alias = await join('REP', { serializer: 'json', handler: 'answer' }, { foreign: 'DEALER' });
  await python('send', alias, '1');
  await python('send', alias, 'id', '', '2');
  t.same(await python('recv', alias), ['id', '', '2']);
  t.match(seen.deadLetter, [{ reason: 'unreadable' }]);
});

t.test('a requester that reads no replies does not stop the others for good', async (t) => {
  const handler = () => Buffer.alloc(9000);
  const alias = await join('REP', { serializer: 'raw', transport: 'ipc', handler }, { foreign: 'DEALER' });
  await python('flood', alias, 3000, '', 'x');
  await eventually(() => seen.log.length > 0);
  t.match(seen.log[0], { level: 'warning', message: /replies were dropped/ });
  const requester = await ns.host.connect(await agent.addr(alias));
  t.equal((await ns.host.sendRecv(requester, Buffer.of(1))).length, 9000);
  await python('close', alias);
});

t.test("a subscriber of ours shows Python's subscribers nothing", async (t) => {
  const alias = await join('PUB', { serializer: 'json' });
  await python('subscribe', alias, '');
  await untilHeard(
    () => agent.send(alias, 0),
    () => python('poll', alias),
  );
  await ns.host.connect(await agent.addr(alias), { handler() {} });
  await agent.send(alias, 1);
  const frames = new Set();
  while (!frames.has('\x801')) frames.add((await python('recv', alias))[0]);
  t.same([...frames], ['\x800', '\x801']);
});

t.test("Python's NaN, infinities and long integers arrive in every pattern", async (t) => {
  const value = { id: 2n ** 64n + 1n, readings: [NaN, Infinity, -Infinity] };
  const text = await python('oddNumbers');
  let alias = await join('PULL', { serializer: 'json', handler: 'keep' });
  await python('send', alias, text);
  t.strictSame(await waitForMessages(agent, 1), [value], 'pushed');

  alias = await join('SUB', { serializer: 'json', handler: 'keep' });
  await untilHeard(
    () => python('send', alias, `topic\x80${text}`),
    () => agent.count(),
  );
  t.strictSame((await agent.getAttr('got'))[0], value, 'published');
  await agent.close(alias);

  alias = await join('REQ', { serializer: 'json' });
  const reply = agent.sendRecv(alias, value.id);
  t.same(await python('recv', alias), ['18446744073709551617']);
  await python('send', alias, text);
  t.strictSame(await reply, value, 'as a reply');

  alias = await join('REP', { serializer: 'json', handler: 'answer' });
  await python('send', alias, text);
  t.match(
    await python('recvJson', alias),
    { error: { message: /result\.readings\[0\] is NaN/ } },
    'NaN is not written',
  );
  t.strictSame(await agent.getAttr('got'), [value], 'as a request');
});
