// The measurements and the kinds of target that scenarios are written with.
import { getHeapSpaceStatistics } from 'node:v8';

export function quantile(values, share) {
  const sorted = Float64Array.from(values).sort();
  const place = (sorted.length - 1) * share;
  const below = Math.floor(place);
  return sorted[below] + (place - below) * (sorted[Math.ceil(place)] - sorted[below]);
}

export async function milliseconds(work) {
  const start = performance.now();
  await work();
  return performance.now() - start;
}

/** How many of `count` things `work` gets done in a second. */
export async function rate(count, work) {
  return (count / (await milliseconds(work))) * 1000;
}

/** Runs `call(id)` for `count` ids, `inFlight` at a time, and times one call in 16, in microseconds. */
export async function timeCalls(count, inFlight, call) {
  const samples = [];
  let next = 0;
  const caller = async () => {
    while (next < count) {
      const id = next++;
      const start = id % 16 === 0 && performance.now();
      await call(id);
      if (start) samples.push((performance.now() - start) * 1000);
    }
  };
  const value = await rate(count, () => Promise.all(Array.from({ length: inFlight }, caller)));
  return { value, samples };
}

/** Resident memory in KiB, after a collection in this thread. */
export function residentKiB() {
  globalThis.gc();
  return process.memoryUsage.rss() / 1024;
}

/**
 * Resident memory in MiB, without this thread's young generation. V8 enlarges that in any busy program, up to 128 MiB on
 * Node 24, which over a short run would pass for a leak.
 */
export function lastingMiB() {
  const young = getHeapSpaceStatistics().find(({ space_name }) => space_name === 'new_space');
  return (process.memoryUsage.rss() - young.physical_space_size) / 2 ** 20;
}

export const atLeast = (ratio) => ({ text: `≥ ${ratio}`, ratio, met: (_ours, peer) => peer.ratio >= ratio });
export const atMost = (ratio) => ({ text: `≤ ${ratio}`, ratio, met: (_ours, peer) => peer.ratio <= ratio });
export const under = (limit, unit) => ({ text: `< ${limit} ${unit}`, met: (ours) => Math.abs(ours.median) < limit });
