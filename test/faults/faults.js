// What can be done to a participant while the streams flow. To add a fault, add an entry.
//
// - `applies(victim, deployment)`: whether it can happen to that participant. `weight`: how often, against the others.
// - `cause({ deployment, victim, random, ms })`: resolves when the victim is whole again, after an absence of `ms` if it
//   has one; to `false` if nothing happened after all. It throws if it sees a guarantee broken.
import assert from 'node:assert/strict';
import { setTimeout as pause } from 'node:timers/promises';
import { pickHighWaterMark } from './endpoints.js';
import { BLOCK, EXIT, HOLD, NO_FAULT } from './ledger.js';
import { IN, OUT } from './presence.js';
import { holdsWithin, until } from './waiting.js';

/** Short, so that some shutdowns in full flow run out of time. */
export const SHORT_TIMEOUT = { timeout: 300 };
/** Long enough for a shutdown to handle all that waits. */
export const DRAIN_TIMEOUT = { timeout: 40_000 };

const DEFAULT_HIGH_WATER_MARK = 4000;

// Ending a thread from outside is how a restart can be made to follow a death at any instruction.
export const workers = new Map();
process.on('worker', (worker) => {
  const { threadId } = worker;
  workers.set(threadId, worker);
  worker.once('exit', () => workers.delete(threadId));
});

const anyone = () => true;
const canBeEnded = ({ role }) => role !== 'host' && role !== 'resident';
const isMember = ({ role }) => role === 'member';
const subscribersOf = (victim, deployment) => deployment.endpointsOf(victim).filter((each) => each.subscriptions);

/** Resolves to whether a handler of the victim took the fault up. */
async function failInHandler({ deployment, victim }, fault) {
  const faults = deployment.ledger.handlerFaults;
  Atomics.store(faults, victim.id, fault);
  await holdsWithin(200, () => Atomics.load(faults, victim.id) === NO_FAULT);
  return Atomics.exchange(faults, victim.id, NO_FAULT) === NO_FAULT;
}

function terminate({ deployment: { ledger }, victim }) {
  return workers.get(ledger.threads.nodeId[ledger.threadOf[victim.id]]).terminate();
}

/** A second crash comes as soon as the new thread shows itself, which is often before it has started. */
function crash(endThread, times = 1) {
  return (context) => {
    const { deployment, victim, ms } = context;
    if (!victim.restart) return deployment.replace(victim, ms, (proxy) => endThread(context, proxy));
    const latestThread = () => Atomics.load(deployment.ledger.threadOf, victim.id);
    return deployment.restart(victim, async (proxy) => {
      for (let left = times; left > 0; left--) {
        const thread = latestThread();
        await endThread(context, proxy);
        await until(
          () => latestThread() !== thread,
          () => `the restart of ${victim.name}`,
        );
      }
    });
  };
}

function endAgent(end) {
  return (context) => context.deployment.replace(context.victim, context.ms, (proxy) => end(proxy, context));
}

function endPool(end) {
  return ({ deployment, victim, ms }) => deployment.replacePool(deployment.plan.pools[victim.pool], ms, end);
}

/** Makes more calls than a connection holds, and shuts down at once: all must be served, and nobody killed. */
async function callAndShutDown(proxy, callee = proxy) {
  const bytes = new Uint8Array(500_000);
  const calls = Promise.all(Array.from({ length: 20 }, () => callee.measure(bytes)));
  const [sizes] = await Promise.all([calls, proxy.shutdown(DRAIN_TIMEOUT)]);
  assert.deepEqual(new Set(sizes), new Set([bytes.length]));
  assert.equal((await proxy.exited).reason, 'shutdown');
}

async function shutDownGracefully(proxy, { deployment, victim, random }) {
  // A shutdown waits for its agent's sends, and these would never end.
  for (const { name } of [victim, ...deployment.childrenOf(victim)])
    await (await deployment.ns.proxy(name)).stopSending();
  await callAndShutDown(proxy, random.pick([proxy, proxy.unsafe, deployment.ns.service(victim.name)]));
}

async function reconnect({ deployment, victim, random, ms }) {
  const endpoint = random.pick(deployment.endpointsOf(victim));
  await deployment.presence.change(OUT, [endpoint.presence], () => deployment.close(endpoint));
  await pause(ms);
  await deployment.presence.change(IN, [endpoint.presence], () => deployment.open(endpoint));
}

async function changeTopics({ deployment, victim, random }) {
  const { alias, subscriptions } = random.pick(subscribersOf(victim, deployment));
  const { sockets, handler } = await deployment.socketsOf(victim);
  for (const subscription of random.some(subscriptions, 3)) {
    const { prefix, presence } = subscription;
    const holds = deployment.isThere(subscription);
    const change = () => (holds ? sockets.unsubscribe(alias, prefix) : sockets.subscribe(alias, { [prefix]: handler }));
    await deployment.presence.change(holds ? OUT : IN, [presence], change);
  }
}

/** The victim pushes to a stalled puller of the host's. Whichever came first, just `highWaterMark` messages must fit. */
async function fillConnection({ deployment, victim, random }) {
  const { host } = deployment.ns;
  const { sockets } = await deployment.socketsOf(victim);
  const addr = `stalled-${random.seed()}`;
  const [pullerMark, pusherMark] = [pickHighWaterMark(random), pickHighWaterMark(random)];
  const received = [];
  let goOn;
  const handler = (number) => received.push(number) === 1 && new Promise((resolve) => (goOn = resolve));
  const receives = (count) =>
    until(
      () => received.length >= count,
      () => `${received.length} of ${count} messages at ${addr}`,
    );
  const openings = [
    () => host.bind('PULL', { alias: `${addr}-in`, addr, handler, highWaterMark: pullerMark }),
    () =>
      sockets
        .connect({ kind: 'PULL', addr }, { alias: addr, highWaterMark: pusherMark })
        .then(() => sockets.send(addr, 0)),
  ];
  for (const open of random.some(openings, 2)) await open();
  await receives(1);
  const fitted = await (victim.role === 'host' ? deployment.host : sockets).fill(addr);
  goOn();
  await Promise.all([sockets.close(addr), receives(fitted + 1)]);
  await host.close(`${addr}-in`);
  assert.equal(fitted, pullerMark ?? pusherMark ?? DEFAULT_HIGH_WATER_MARK, `${fitted} messages fitted a connection`);
  assert.ok(received.every((number, index) => number === index));
}

export const FAULTS = {
  kill: { applies: canBeEnded, cause: endAgent((proxy) => proxy.kill()) },
  'timed shutdown': { applies: canBeEnded, cause: endAgent((proxy) => proxy.shutdown(SHORT_TIMEOUT)) },
  'graceful shutdown': { applies: canBeEnded, cause: endAgent(shutDownGracefully) },
  stop: {
    applies: canBeEnded,
    cause: endAgent((proxy, { ms }) =>
      proxy.oneway.stop().then(() => pause(ms).then(() => proxy.shutdown(SHORT_TIMEOUT))),
    ),
  },
  terminate: { applies: canBeEnded, weight: 2, cause: crash(terminate) },
  'terminate twice': { applies: (victim) => canBeEnded(victim) && victim.restart, cause: crash(terminate, 2) },
  'exit in a handler': {
    applies: canBeEnded,
    cause: crash(async (context) => (await failInHandler(context, EXIT)) || terminate(context)),
  },
  'uncaught error': { applies: canBeEnded, cause: crash((_context, proxy) => proxy.oneway.throwLater()) },
  'pool shutdown': { applies: isMember, cause: endPool(callAndShutDown) },
  'pool kill': { applies: isMember, cause: endPool((pool) => pool.kill()) },
  'blocked thread': { applies: anyone, cause: (context) => failInHandler(context, BLOCK) },
  'long turn': { applies: anyone, cause: (context) => failInHandler(context, HOLD) },
  reconnect: {
    applies: (victim, deployment) => deployment.endpointsOf(victim).length > 0,
    weight: 2,
    cause: reconnect,
  },
  'changed topics': { applies: (...parts) => subscribersOf(...parts).length > 0, weight: 2, cause: changeTopics },
  'full connection': { applies: (victim) => !isMember(victim), cause: fillConnection },
};

/** The name of a fault that can happen to the victim. */
export function pickFault(victim, deployment, random) {
  const possible = Object.entries(FAULTS).filter(([, { applies }]) => applies(victim, deployment));
  return random.pick(possible.flatMap(([name, { weight = 1 }]) => Array(weight).fill(name)));
}
