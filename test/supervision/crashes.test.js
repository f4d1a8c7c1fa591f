import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import t from 'tap';
import { GatedReceiver, SharedState } from '../fixtures/gated-receiver.js';
import { RESTART_AT_ONCE, runReceiver } from '../support/crashes.js';
import { rejection } from '../support/errors.js';
import { eventsOf, realServer } from '../support/name-server.js';
import { eventually } from '../support/waiting.js';

const { ns, seen } = await realServer(t);
const reports = (name) => eventsOf(seen.log, name).map(({ message }) => message);

t.test('process.exit(0) is a crash, and the calls queued behind it all fail', async (t) => {
  const { receiver, sharedState } = await runReceiver(ns, 'quitter');
  sharedState.closeGate();
  const calls = [
    receiver.noteAndBlock(1),
    receiver.executeFunction(() => process.exit(0)),
    receiver.note(2),
    receiver.note(3),
  ];
  const outcomes = Promise.allSettled([...calls, ns.service('quitter').note(4)]);
  sharedState.openGate();
  const codes = (await outcomes).map(({ value, reason }) => value ?? reason.code);
  t.same(codes.slice(0, 4), [1, 'AGENT_DIED', 'AGENT_DIED', 'AGENT_DIED']);
  t.equal(codes[4], sharedState.written.includes(4) ? 4 : 'CLIENT_SERVICE_UNAVAILABLE');
  t.match(await receiver.exited, { reason: 'crashed', error: { code: 'AGENT_DIED', message: /exited with code 0/ } });
  t.notOk((await ns.agents()).includes('quitter'));
});

t.test('an end that was asked for is no crash, and earns no restart', async (t) => {
  const ends = {
    shutdown: ['shutdown', (agent) => agent.shutdown()],
    kill: ['killed', (agent) => agent.kill()],
    'own shutdown': ['shutdown', (agent) => agent.oneway.executeAsMethod((self) => self.shutdown())],
    'stop first': ['shutdown', (agent) => agent.stop().then(() => agent.shutdown())],
  };
  for (const [name, [reason, end]] of Object.entries(ends)) {
    const agent = await ns.runAgent(name, { restart: RESTART_AT_ONCE });
    await end(agent);
    t.strictSame(await agent.exited, { agent: name, reason });
    t.same([...eventsOf(seen.restart, name), ...reports(name)], []);
  }
});

t.test('a crash report names the agent, the cause with its stack, and the message in hand', async (t) => {
  const published = [];
  const listen = (report) => published.push(report);
  subscribe('threadtroupe:crash', listen);
  t.teardown(() => unsubscribe('threadtroupe:crash', listen));
  const agent = await ns.runAgent('billing');
  await agent.setMethod(function onError(_agent, error) {
    throw error;
  });
  const handler = function charge() {
    throw Object.assign(new RangeError('no such card'), { card: 7 });
  };
  await ns.host.connect(await agent.bind('PULL', { alias: 'orders', handler }), { alias: 'orders' });
  await ns.host.send('orders', { order: 42 });

  const exit = await agent.exited;
  const handling = "PULL handler 'orders' with { order: 42 }";
  t.match(exit, { agent: 'billing', reason: 'crashed', handling, error: { name: 'RangeError', card: 7 } });
  t.match(exit.error.stack, /at .*charge/);
  t.same(eventsOf(seen.exit, 'billing'), [exit]);
  t.match(published, [{ agent: 'billing', handling, error: { card: 7 } }]);
  t.match(reports('billing'), [/^Agent 'billing' crashed in PULL handler 'orders' with .*no such card\n +at .*charge/]);
});

t.test('a crash report says what else the agent was doing', async (t) => {
  const causes = {
    'in a call': [(agent) => agent.oneway.executeFunction(() => process.exit(1)), /^call executeFunction\(\)$/],
    'in a timer': [(agent) => agent.after(1, () => process.exit(1), { alias: 'sweep' }), /sweep/],
    'in no turn': [(agent) => agent.executeFunction(() => void setTimeout(() => Promise.reject(new Error('stray'))))],
  };
  for (const [name, [cause, handling]] of Object.entries(causes)) {
    const agent = await ns.runAgent(name);
    await cause(agent);
    const exit = await agent.exited;
    if (handling) t.match(exit.handling, handling, name);
    else t.match([exit.error.message, 'handling' in exit], ['stray', false], name);
  }
});

t.test('turnTimeout ends an endless loop, and a turn that waits for ever', async (t) => {
  const turns = {
    loop: () => {
      for (;;);
    },
    wait: () => new Promise(() => {}),
  };
  const attempts = Object.entries(turns).map(async ([name, turn]) => {
    const agent = await ns.runAgent(name, { turnTimeout: '1s', restart: RESTART_AT_ONCE });
    t.match(await rejection(agent.executeFunction(turn)), { code: 'AGENT_DIED' });
    t.equal(await agent.ping(), 'pong');
    t.match(eventsOf(seen.restart, name)[0].error, { code: 'TIMEOUT', message: /turnTimeout of 1000 ms/ });
    t.match(reports(name)[0], 'crashed in call executeFunction()');
    await agent.kill();
  });
  await Promise.all(attempts);
});

t.test('turnTimeout ends a hook too', async (t) => {
  const sharedState = new SharedState();
  sharedState.closeGate();
  const starting = ns.runAgent('late', {
    base: GatedReceiver,
    attributes: { memory: sharedState.memory },
    turnTimeout: 100,
  });
  t.match(await rejection(starting), { code: 'START_FAILED', message: /turnTimeout of 100 ms/ });
});

t.test('turnTimeout counts each turn by itself, not idle time or a suspended response', async (t) => {
  const agent = await ns.runAgent('steady', { turnTimeout: '1s' });
  const suspended = agent.executeAsMethod((self) => {
    const response = self.suspendResponse();
    setTimeout(() => response.resolve('late'), 1500);
    return response;
  });
  const short = () => agent.executeFunction(() => new Promise((resolve) => setTimeout(resolve, 20)));
  await Promise.all(Array.from({ length: 60 }, short));
  t.equal(await suspended, 'late');
  t.same(eventsOf(seen.exit, 'steady'), []);
  await agent.kill();
});

t.test('an agent that outgrows resourceLimits dies alone', async (t) => {
  const [hog, sibling] = await Promise.all([
    ns.runAgent('hog', { resourceLimits: { maxOldGenerationSizeMb: 64 } }),
    ns.runAgent('sibling'),
  ]);
  const hoard = () => {
    for (const kept = []; ;) kept.push(new Array(10_000).fill(kept.length));
  };
  t.match(await rejection(hog.executeFunction(hoard)), { code: 'AGENT_DIED' });
  t.match(await hog.exited, { reason: 'crashed', error: { code: 'ERR_WORKER_OUT_OF_MEMORY' } });
  t.equal(await sibling.ping(), 'pong');
});

t.test('the process outlives an agent that runs out of memory, wherever its limit lies', async (t) => {
  // Small and large objects are kept apart while young, and the two kinds together make the largest promotion.
  const hoard = () => {
    for (const kept = []; ;) kept.push(new Array(kept.length % 11 ? 10_000 : 100_000).fill(1));
  };
  for (let limit = 40; limit <= 130; limit += 10) {
    const hog = await ns.runAgent({ resourceLimits: { maxOldGenerationSizeMb: limit } });
    await rejection(hog.executeFunction(hoard));
    t.match(await hog.exited, { error: { code: 'ERR_WORKER_OUT_OF_MEMORY' } }, `${limit} MB`);
  }
});

t.test('the young generation is 24 MB unless another size is given', async (t) => {
  const youngSize = async (resourceLimits) => {
    const agent = await ns.runAgent({ resourceLimits });
    t.teardown(() => agent.kill());
    return agent.executeFunction(
      async () => (await import('node:worker_threads')).resourceLimits.maxYoungGenerationSizeMb,
    );
  };
  t.equal(await youngSize(undefined), 24);
  t.equal(await youngSize({ maxOldGenerationSizeMb: 64, maxYoungGenerationSizeMb: undefined }), 24);
  t.equal(await youngSize({ maxYoungGenerationSizeMb: 96 }), 96);
});

t.test('a dead letter and a crash are logged when nobody listens', async (t) => {
  const { ns, seen } = await realServer(t);
  ns.removeAllListeners();
  const { receiver } = await runReceiver(ns, 'unheard');
  await ns.host.connect(await receiver.bind('PULL', { handler: 'exit' }), { alias: 'out' });
  await ns.host.send('out', { order: 42 });
  await eventually(() => seen.log.length === 2);
  t.match(seen.log, [
    { agent: 'unheard', level: 'error', message: /crashed/ },
    { agent: 'unheard', level: 'warning', message: 'Dead letter (crashed): { order: 42 }' },
  ]);
});
