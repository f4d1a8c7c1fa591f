// Starts agents for the tests of supervision, and crashes them.
import { GatedReceiver, SharedState } from '../fixtures/gated-receiver.js';

/** A `restart` option with no delay, and a budget that no test uses up. */
export const RESTART_AT_ONCE = { max: 100, backoff: 0 };

/** Starts a `GatedReceiver`, with a new `SharedState`. */
export async function runReceiver(ns, name, { attributes, ...options } = {}) {
  const sharedState = new SharedState();
  const receiver = await ns.runAgent(name, {
    base: GatedReceiver,
    attributes: { ...attributes, memory: sharedState.memory },
    ...options,
  });
  return { receiver, sharedState };
}

/** Resolves when its thread has ended, whatever turn it was in. */
export async function crash(agent) {
  await agent.unsafe.executeFunction(() => process.exit(1)).catch(() => {});
}

/** Resolves when it takes turns again. */
export async function crashAndRecover(agent) {
  await crash(agent);
  await agent.ping();
}
