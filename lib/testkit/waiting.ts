// Lets a test wait for a condition, in real time, instead of sleeping.
import { AgentError, hasCode, invalid, quote } from '../base/errors.js';
import { func, name as nonEmpty } from '../base/options.js';
import { setTimeout } from '../base/timers.js';
import { now, until, within } from '../time/clock.js';
import { timeoutOption, type TimeoutOptions } from '../time/duration.js';

export const KIT_TIMEOUT_MS = 5000;
const POLL_MS = 5;
/** With no time left, a check that is under way still gets this long. */
const LAST_CHECK_MS = 50;

/** Resolves to the first truthy result of `check`. */
async function retryUntil<T>(
  call: string,
  options: unknown,
  check: () => T,
  problem: () => string,
): Promise<Awaited<T>> {
  const { timeout = KIT_TIMEOUT_MS } = timeoutOption(options, call);
  const deadline = now() + timeout;
  for (;;) {
    const result = await within(until(deadline) + LAST_CHECK_MS, Promise.resolve(check()));
    if (result) return result;
    if (until(deadline) === 0) throw new AgentError('TIMEOUT', `${call}: after ${timeout} ms, ${problem()}`);
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
  }
}

/** Calls `predicate` until it gives something truthy, and resolves to that. Fails after `timeout` (5 s) of real time. */
export async function waitFor<T>(
  predicate: () => T,
  options?: TimeoutOptions,
): Promise<Exclude<Awaited<T>, false | 0 | '' | null | undefined>> {
  func(predicate, 'waitFor: predicate');
  return retryUntil('waitFor', options, predicate, () => `this is still not true: ${String(predicate)}`) as never;
}

/** Reads an agent's attribute until `predicate` holds of it, and resolves to that value. It need not be set yet. */
export async function waitForAttr<P extends { getAttr(name: string): Promise<unknown> }, Name extends string>(
  proxy: P,
  name: Name,
  predicate: (value: Attribute<P, Name>) => unknown,
  options?: TimeoutOptions,
): Promise<Attribute<P, Name>> {
  if (typeof proxy?.getAttr !== 'function') throw invalid(`waitForAttr needs an agent's proxy, not ${quote(proxy)}`);
  nonEmpty(name, 'waitForAttr: name');
  func(predicate, 'waitForAttr: predicate');
  let seen: { value: Attribute<P, Name> } | undefined;
  let state = 'unknown: the agent has not answered';
  const check = async (): Promise<unknown> => {
    try {
      seen = { value: (await proxy.getAttr(name)) as Attribute<P, Name> };
    } catch (error) {
      if (!hasCode(error, 'NOT_FOUND')) throw error;
      state = 'not set';
      return false;
    }
    return predicate(seen.value);
  };
  await retryUntil('waitForAttr', options, check, () => `${quote(name)} is ${seen ? quote(seen.value) : state}`);
  return seen!.value;
}

type Attribute<P, Name> = Name extends keyof P ? Awaited<P[Name]> : unknown;
