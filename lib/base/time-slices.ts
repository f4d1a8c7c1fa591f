// Spreads bulk work, such as failing 100,000 calls, over turns of the event loop, so that timers and I/O go on.
import { Queue } from './queue.js';
import { performance, setImmediate } from './timers.js';

/** Steps run for this long in one turn of the event loop. */
const SLICE_MS = 2;
/** The most steps in one slice. It bounds the microtasks that they cause, such as rejections, which are not timed. */
const SLICE_STEPS = 200;

/** Does a small piece of work, and returns `true` to be called again. It never throws. */
export type Step = () => boolean | void;

const steps = new Queue<Step>();
/** These go first: an agent that is not told to stop in time is killed. */
const starts = new Queue<Step>();
let sliceEnd: number | undefined;
let stepsLeft = 0;
let running = false;

function runSlice(): void {
  if (running) return;
  if (sliceEnd === undefined) {
    [sliceEnd, stepsLeft] = [performance.now() + SLICE_MS, SLICE_STEPS];
    setImmediate(nextSlice);
  }
  running = true;
  try {
    while (hasDeferredSteps() && stepsLeft-- > 0 && performance.now() < sliceEnd) {
      const queue = starts.size > 0 ? starts : steps;
      if (!queue.peek()!()) queue.shift();
    }
  } finally {
    running = false;
  }
}

function nextSlice(): void {
  sliceEnd = undefined;
  if (hasDeferredSteps()) runSlice();
}

/** Runs `step` at once if this turn of the event loop has time left, and else later. Steps keep their order. */
export function inSlices(step: Step): void {
  // A step that is started by another runs at once, as part of it.
  if (running && !step()) return;
  steps.push(step);
  runSlice();
}

/** Calls `start` as a step, ahead of those of `inSlices`, and settles as its promise does. */
export function startInSlice<T>(start: () => Promise<T>): Promise<T> {
  return new Promise((resolve) => {
    starts.push(() => resolve(start()));
    runSlice();
  });
}

export function hasDeferredSteps(): boolean {
  return steps.size + starts.size > 0;
}

/** Resolves when the steps given so far have run. */
export function afterDeferredSteps(): Promise<void> {
  return steps.size === 0 ? Promise.resolve() : new Promise((resolve) => steps.push(() => resolve()));
}
