// Measures memory and handles between rounds, when only the lasting name server, its resident agent and its actor
// threads are left, and says which of them grow.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { MIB } from '../support/data.js';

/** By how much the least use in the last quarter of a run may be above the most in the first. */
const ALLOWED_GROWTH = {
  'heap in MiB': 2,
  // A thread keeps the room for its largest message for a few seconds.
  'buffers in MiB': 32,
  ports: 0,
  // A thread's one timer for all deadlines outlives those that were cancelled.
  timers: 1,
  'file descriptors': 0,
  threads: 0,
  // On Node 24, these two take some ten rounds to level off.
  'resident memory in MiB': 160,
  'memory mappings': 500,
};

/** Fewer say nothing about growth. */
const FEWEST_SAMPLES = 6;
/** Without this setting, glibc's allocator keeps hundreds of MiB that large messages have freed. */
const JUDGES_RESIDENT_MEMORY = 'MALLOC_MMAP_THRESHOLD_' in process.env;

// Threads that start from now on have `gc` too.
setFlagsFromString('--expose-gc');
globalThis.gc ??= runInNewContext('gc');

/** It travels to the resident as text. */
export async function measureThread() {
  // Ports close and finalizers run between collections, and let go of more.
  for (let pass = 0; pass < 3; pass++)
    await new Promise((resolve) => setTimeout(resolve, 10)).then(() => globalThis.gc());
  // The last timer counts until its callback has returned.
  await new Promise((resolve) => setImmediate(resolve));
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  // V8 goes on compiling for a long time.
  const code = (await import('node:v8')).getHeapCodeStatistics();
  const data = heapUsed - code.code_and_metadata_size - code.bytecode_and_metadata_size;
  const count = (type) => process.getActiveResourcesInfo().filter((each) => each === type).length;
  const [ports, timers] = [count('MessagePort'), count('Timeout')];
  return { 'heap in MiB': data / 2 ** 20, 'buffers in MiB': arrayBuffers / 2 ** 20, ports, timers };
}

/** Only Linux tells of all these. */
function measureProcess() {
  const memory = { 'resident memory in MiB': process.memoryUsage.rss() / MIB };
  if (!existsSync('/proc/self/maps')) return memory;
  return {
    ...memory,
    'file descriptors': readdirSync('/proc/self/fd').length,
    threads: readdirSync('/proc/self/task').length,
    'memory mappings': readFileSync('/proc/self/maps', 'latin1').split('\n').length,
  };
}

export class ResourceWatch {
  #resident;
  #deputy;
  #samples = [];

  /** `deputy` is an actor in a thread that never crashes. */
  constructor(resident, deputy) {
    [this.#resident, this.#deputy] = [resident, deputy];
  }

  /** Call after each round. Those before the resident's first do not count, since its code is not compiled yet. */
  async sample({ lasting }) {
    if (!lasting && this.#samples.length === 0) return;
    const resident = await this.#resident.executeFunction(measureThread);
    const actors = await this.#deputy.measure();
    this.#samples.push({
      'resident agent': resident,
      'actor thread': actors,
      host: await measureThread(),
      process: measureProcess(),
    });
  }

  /** For each measure: its `name`, its range early and late in the run as `text`, and whether it `grows`. */
  trends() {
    const samples = this.#samples;
    if (samples.length < FEWEST_SAMPLES) return [];
    const quarter = Math.ceil(samples.length / 4);
    const range = (values) => [Math.min, Math.max].map((pick) => +pick(...values).toFixed(1)).join(' to ');
    return Object.entries(samples[0]).flatMap(([owner, measures]) =>
      Object.keys(measures).map((measure) => {
        const values = samples.map((sample) => sample[owner][measure]);
        const [early, late] = [values.slice(0, quarter), values.slice(-quarter)];
        const isJudged = !measure.startsWith('resident') || JUDGES_RESIDENT_MEMORY;
        return {
          name: `${owner}, ${measure}`,
          text: `${range(early)} in the first quarter, ${range(late)} in the last`,
          grows: isJudged && Math.min(...late) > Math.max(...early) + ALLOWED_GROWTH[measure],
        };
      }),
    );
  }
}
