import t from 'tap';
import { crashAndRecover, RESTART_AT_ONCE, runReceiver } from '../support/crashes.js';
import { inclusiveRange } from '../support/data.js';
import { realServer } from '../support/name-server.js';
import { eventually } from '../support/waiting.js';

t.test('stats answers while an agent is stuck, and shows where messages wait', async (t) => {
  const { ns } = await realServer(t);
  const agent = await ns.runAgent('stuck');
  const loop = () => {
    for (;;);
  };
  const address = await ns.host.bind('PUB', { alias: 'news' });
  await agent.connect(address, { handler: loop, highWaterMark: 3, overflow: 'dropNewest' });
  const { turns } = ns.stats().agents[0];
  await ns.host.send('news', 0);
  await eventually(() => ns.stats().connections[0].received === 1);
  for (const number of inclusiveRange(1, 5)) await ns.host.send('news', number);
  await agent.oneway.ping();

  const { agents, ...rest } = ns.stats();
  t.match(agents, [{ name: 'stuck', state: 'running', turns: turns + 1, queueDepth: 4, errors: 0, restarts: 0 }]);
  t.strictSame(rest, {
    connections: [
      { from: 'host', to: 'stuck', kind: 'PUB', alias: 'news', sent: 6, received: 1, waiting: 3, dropped: 2 },
    ],
    deadLetters: 0,
    dropped: 2,
  });
  t.ok(await eventually(() => ns.stats().agents[0].eventLoopUtilization > 0.5));

  await agent.kill();
  t.strictSame(ns.stats(), { agents: [], connections: [], deadLetters: 5, dropped: 2 });
});

t.test("an agent's counts go on through a restart", async (t) => {
  const { ns, seen } = await realServer(t);
  const { receiver, sharedState } = await runReceiver(ns, 'receiver', { restart: RESTART_AT_ONCE });
  const handler = (self, number) => (number === 1 ? self.missing() : self.noteAndWait(number));
  await ns.host.connect(await receiver.bind('PULL', { handler }), { alias: 'out' });
  for (const number of inclusiveRange(1, 10)) await ns.host.send('out', number);
  await sharedState.waitForCount(9);
  await receiver.oneway.exit();
  await eventually(() => seen.restart.length > 0);
  await receiver.note(0);

  // Two starts of two hooks each, ten messages, and three calls.
  t.match(ns.stats(), {
    agents: [{ state: 'running', turns: 17, queueDepth: 0, errors: 1, restarts: 1, deadLetters: 1 }],
    connections: [{ sent: 10, received: 10 }],
  });
  await receiver.stop();
  t.equal(ns.stats().agents[0].state, 'stopped');
  t.ok(await eventually(() => ns.stats().agents[0].eventLoopUtilization < 0.5));
});

t.test('requests and replies are two connections, and a pusher with no puller has no receiver', async (t) => {
  const { ns } = await realServer(t);
  const agent = await ns.runAgent('agent');
  await ns.host.connect(await agent.bind('REP', { alias: 'replies', handler: () => 0 }), { alias: 'ask' });
  await ns.host.sendRecv('ask', 0);
  await ns.host.connect({ kind: 'PULL', addr: 'nobody' }, { alias: 'out' });
  await ns.host.send('out', 0);
  await agent.ping();
  const rows = ns
    .stats()
    .connections.map(({ from, to, kind, received, waiting }) => [from, to, kind, received, waiting]);
  t.strictSame(rows, [
    ['host', 'agent', 'REQ', 1, 0],
    ['host', undefined, 'PUSH', 0, 1],
    ['agent', 'host', 'REP', 1, 0],
  ]);
});

t.test('topology draws each connection the way its messages go, and each child', async (t) => {
  const { ns } = await realServer(t);
  t.equal(ns.topology(), 'flowchart LR');
  const source = await ns.runAgent('source', { restart: RESTART_AT_ONCE });
  const sink = await ns.runAgent('sink');
  await sink.executeAsMethod((self) => self.ns.runAgent('helper'));
  await sink.connect(await source.bind('PUSH', { alias: 'jobs' }), { alias: 'in', handler: () => {} });
  await ns.host.connect(await sink.bind('REP', { handler: () => {} }));
  const lines = [
    'flowchart LR',
    'n0["source"]',
    'n1["sink"]',
    'n2["helper"]',
    'n3["host"]',
    'n1 -.-> n2',
    'n3 -->|"REQ/REP"| n1',
  ];
  const whole = [...lines, 'n0 -->|"PUSH/PULL jobs"| n1'].join('\n  ');
  t.equal(ns.topology(), whole);
  await crashAndRecover(source);
  t.equal(ns.topology(), whole);
  await source.close('jobs');
  await eventually(() => ns.stats().connections.length === 2);
  t.equal(ns.topology(), lines.join('\n  '));
});
