// A virtual clock and a scheduler without a thread or a name server, for unit tests of time and timers.
import { setImmediate as nextLoopTurn } from 'node:timers/promises';
import { Scheduler } from '../../build/lib/schedule/scheduler.js';
import { Deadlines } from '../../build/lib/time/deadlines.js';
import { VirtualClock } from '../../build/lib/time/virtual-clock.js';

export const START = Date.parse('2025-01-01T00:00:00Z');
export const HOUR = 3_600_000;

export function virtualClock() {
  return new VirtualClock(VirtualClock.allocate(START));
}

/** A scheduler on a stand-in for an agent, which takes `concurrency` turns at once in the order they were queued. */
export function schedulerHarness({ clock = virtualClock(), claim, concurrency = 1 } = {}) {
  const deadlines = new Deadlines(clock);
  const agent = {};
  const queue = [];
  const errors = [];
  const changes = [];
  let turns = 0;

  async function work() {
    if (turns === concurrency) return;
    turns++;
    for (let job; (job = queue.shift());) {
      try {
        if (!job.cancelled) await job.run();
      } catch (error) {
        errors.push(`${job.source}: ${error.message}`);
      }
    }
    turns--;
  }

  const host = {
    name: 'Alice',
    idPrefix: 't',
    enqueue(job) {
      queue.push(job);
      queueMicrotask(work);
    },
    resolve(action) {
      return (...args) => action(agent, ...args);
    },
    changed: (id) => changes.push(id),
    warn() {},
    claim,
  };
  const scheduler = new Scheduler(deadlines, host);

  async function settle() {
    do {
      deadlines.poll();
      await nextLoopTurn();
    } while (deadlines.next() <= clock.monotonic());
  }

  return {
    host,
    clock,
    deadlines,
    scheduler,
    errors,
    changes,
    ids: () => scheduler.listTimers().map(({ id }) => id),
    sleep: (ms) => new Promise((resolve) => deadlines.after(ms, resolve)),
    /** An action that notes in its `times` when it ran. */
    timedAction() {
      const action = () => action.times.push(clock.monotonic());
      action.times = [];
      return action;
    },
    async advance(ms) {
      const end = clock.monotonic() + ms;
      await settle();
      while (clock.monotonic() < end) {
        clock.set(Math.min(deadlines.next() ?? end, end));
        await settle();
      }
    },
  };
}
