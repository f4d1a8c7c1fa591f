import { setTimeout as delay } from 'node:timers/promises';
import t from 'tap';
import { Agent } from 'threadtroupe';
import { rejection } from '../support/errors.js';
import { virtualServer } from '../support/name-server.js';

/** Binds `slow`, which answers after as many virtual milliseconds as it is sent. */
class Slow extends Agent {
  onInit() {
    this.exportMethod('answerAfter');
    return this.bind('REP', { alias: 'slow', handler: 'answerAfter' });
  }
  answerAfter(ms) {
    const response = this.suspendResponse();
    this.after(ms, () => response.resolve(true));
    return response;
  }
}

t.test('settle waits for all that a turn sets off', async (t) => {
  const { ns } = await virtualServer(t);
  const agent = await ns.runAgent('Alice');
  const works = {
    'a real timer': async (agent) => {
      await new Promise((resolve) => setTimeout(resolve, 100));
      agent.done = true;
    },
    'code that blocks the thread': (agent) => {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100);
      agent.done = true;
    },
    'real work after a reply': async (agent) => {
      await (await agent.ns.proxy('Alice')).ping();
      await new Promise((resolve) => setTimeout(resolve, 100));
      agent.done = true;
    },
    'a chain of idle jobs': (agent) => {
      const step = (_agent, left) =>
        left ? agent.job(step, { args: [left - 1], priority: 'idle' }) : (agent.done = true);
      step(agent, 5000);
    },
    'a chain of timers with no delay': (agent) => {
      const step = (_agent, left) => (left ? agent.after(0, step, { args: [left - 1] }) : (agent.done = true));
      step(agent, 200);
    },
    'calls to the name server that no turn awaits': (agent) => {
      void (async () => {
        for (let count = 0; count < 100; count++) await agent.ns.agents();
        agent.done = true;
      })();
    },
    'file access that no turn awaits': async (agent) => {
      const { stat } = await import('node:fs/promises');
      void (async () => {
        for (let count = 0; count < 200; count++) await stat('.');
        agent.done = true;
      })();
    },
    'the start of a child that no turn awaits': (agent) => void agent.ns.runAgent().then(() => (agent.done = true)),
  };
  for (const [name, work] of Object.entries(works)) {
    await agent.setAttr({ done: false });
    await agent.job(work);
    await ns.settle({ timeout: '1m' });
    t.equal(await agent.done, true, name);
  }
});

t.test('settle never slips between two hops of a message', async (t) => {
  const { ns } = await virtualServer(t);
  const ring = [ns.host, ...(await Promise.all(['a', 'b', 'c'].map((name) => ns.runAgent(name))))];
  let laps = 0;
  const lap = (left) => {
    laps++;
    return left > 1 && ns.host.send('next', left - 1);
  };
  for (const [index, member] of ring.entries()) {
    const handler = member === ns.host ? lap : (agent, left) => agent.send('next', left);
    await ring.at(index - 1).connect(await member.bind('PULL', { handler }), { alias: 'next' });
  }
  const expected = Array.from({ length: 150 }, (_, round) => 1 + (round % 4));
  const counted = [];
  for (const count of expected) {
    laps = 0;
    void ns.host.send('next', count);
    await ns.settle();
    counted.push(laps);
  }
  t.same(counted, expected);
});

t.test('settle waits for the host, and has delivered every event when it resolves', async (t) => {
  const { ns, seen } = await virtualServer(t);
  let agent;
  void ns.runAgent('Alice').then((proxy) => (agent = proxy));
  await ns.settle({ timeout: '1m' });
  const handled = [];
  const handler = async (message) => handled.push(await delay(100, message));
  await agent.connect(await ns.host.bind('PULL', { handler }), { alias: 'out' });
  await agent.send('out', 'slowly');
  await ns.settle();
  t.same(handled, ['slowly']);

  await agent.job(() => Promise.reject(new Error('reported')));
  await agent.job((agent) => {
    agent.logInfo('last words');
    void Promise.reject(new Error('fatal'));
  });
  await ns.settle();
  t.match(seen, {
    log: [{ message: 'last words' }],
    agentError: [{ error: { message: 'reported' } }],
    exit: [{ reason: 'crashed', error: { message: 'fatal' } }],
  });
});

t.test('a turn that waits only for a peer or the clock is settled, and goes on when time passes', async (t) => {
  const { ns } = await virtualServer(t);
  const [slow, agent] = await Promise.all([
    ns.runAgent('Slow', { base: Slow }),
    ns.runAgent('Alice', { concurrency: 2 }),
  ]);
  await agent.connect(await slow.addr('slow'), { alias: 'slow' });
  await agent.bind('PUSH', { alias: 'nobody' });
  const waits = {
    sendRecv: (agent) => agent.sendRecv('slow', 1000),
    recv: (agent) => agent.send('slow', 1000).then(() => agent.recv('slow')),
    'a service call': (agent) => agent.ns.service('Slow').answerAfter(1000),
    'a proxy call': async (agent) => (await agent.ns.proxy('Slow')).answerAfter(1000),
    'several replies': (agent) => Promise.all([agent.sendRecv('slow', 500), agent.sendRecv('slow', 1000)]),
    'a request timeout': (agent) => agent.sendRecv('slow', 5000, { timeout: 1000 }).catch(() => {}),
    'room to send': (agent) => agent.send('nobody', 1, { timeout: 1000 }).catch(() => {}),
    'its own timer': (agent) => new Promise((resolve) => agent.after(1000, () => resolve())),
    'a child whose onInit waits': (agent) => {
      class Child extends agent.constructor {
        onInit() {
          return this.ns.service('Slow').answerAfter(1000);
        }
      }
      return agent.ns.runAgent('Child', { base: Child });
    },
  };
  for (const [name, wait] of Object.entries(waits)) {
    await agent.setMethod({ wait });
    let done = false;
    void agent.wait().then(() => (done = true));
    await ns.advance(999);
    const early = done;
    await ns.advance(1);
    t.same([early, done], [false, true], name);
  }

  await agent.job(async (agent) => {
    agent.after('1h', 'ping');
    await new Promise((resolve) => setTimeout(resolve, 100));
    agent.done = true;
  });
  await ns.settle();
  t.equal(await agent.done, true, 'starting a timer does not make real work count as waiting');
});

t.test('an agent whose end waits for time to pass is settled, and so is its parent', async (t) => {
  const { ns, seen } = await virtualServer(t);
  const [parent] = await Promise.all([ns.runAgent('Parent'), ns.runAgent('Slow', { base: Slow })]);
  const child = await parent.executeAsMethod((agent) => agent.ns.runAgent('Child'));
  await child.setMethod({ onStop: (agent) => agent.ns.service('Slow').answerAfter(1000) });
  void parent.shutdown({ timeout: '1m' });
  await ns.advance(999);
  t.same(seen.exit, []);
  await ns.advance(1);
  t.same(seen.exit, [
    { agent: 'Child', reason: 'shutdown' },
    { agent: 'Parent', reason: 'shutdown' },
  ]);
});

t.test('a quiet system needs no time to settle, whatever state its agents are in', async (t) => {
  const { ns } = await virtualServer(t);
  await t.resolves(ns.settle({ timeout: 0 }), 'with no agents');
  const [stopped, crashed, ticking] = await Promise.all([1, 2, 3].map(() => ns.runAgent(undefined, { restart: true })));
  await stopped.stop();
  await crashed.job(() => process.exit(1));
  await ticking.each(0, 'ping');
  await t.resolves(ns.settle(), 'stopped, waiting to restart, ticking without a pause');
  await ns.shutdown();
  await t.resolves(ns.advance('1d'), 'after the shutdown');
});

t.test('when settle cannot finish, it says who is busy with what', async (t) => {
  const { ns } = await virtualServer(t);
  const names = ['Timer', 'Handler', 'Call', 'Free'];
  const [timer, handler, call] = await Promise.all(names.map((name) => ns.runAgent(name)));
  const never = () => new Promise(() => {});
  await timer.each('1s', never, { alias: 'tick' });
  await ns.host.connect(await handler.bind('PULL', { alias: 'in', handler: never }), { alias: 'out' });
  await ns.host.send('out', { order: 7 });
  await call.setMethod(function block() {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
  });
  await call.oneway.block();

  const start = ns.now();
  const error = await rejection(ns.advance('1h', { timeout: 1000 }));
  t.equal(error.code, 'TIMEOUT');
  t.equal(
    error.message,
    "advance: not settled after 1000 ms: agent 'Timer' is busy with each timer 'tick'; " +
      "agent 'Handler' is busy with PULL handler 'in' with { order: 7 }; agent 'Call' is busy with call block()",
  );
  t.equal(ns.now(), start, 'time has not moved');

  await Promise.all([timer.kill(), handler.kill(), call.kill()]);
  await ns.advance('1h');
  t.equal(ns.now() - start, 3_600_000, 'the server can be used again');
});

t.test('messages that never stop are a failure too', async (t) => {
  const { ns } = await virtualServer(t);
  const [ping, pong] = await Promise.all([ns.runAgent('Ping'), ns.runAgent('Pong')]);
  const handler = (agent, ball) => agent.send('out', ball);
  await ping.connect(await pong.bind('PULL', { handler }), { alias: 'out' });
  await pong.connect(await ping.bind('PULL', { handler }), { alias: 'out' });
  await ping.send('out', 'ball');
  await t.rejects(ns.settle({ timeout: 200 }), { code: 'TIMEOUT', message: /agent 'P[io]ng'/ });
  await ping.kill();
});
