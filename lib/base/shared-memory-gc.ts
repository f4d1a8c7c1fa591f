// Gets shared memory collected. It is freed only when every thread that held it has had a full garbage collection, but
// V8 does not count it, and so may see no reason for one in days.
import { setTimeout } from './timers.js';

const MIB = 2 ** 20;
/** Discarded bytes that force a collection. Less would cost more full collections than as many bytes of Buffers do. */
const COLLECT_AT_BYTES = 48 * MIB;
/** A smaller amount is collected once no more has followed for this long. */
const QUIET_MS = 2000;
const WORTH_COLLECTING_BYTES = 4 * MIB;
/** V8 starts an incremental collection when the memory of its ArrayBuffers has grown by 64 MiB. */
const TRIGGER_BYTES = 65 * MIB;

let discarded = 0;
let timer: NodeJS.Timeout | undefined;

function collect(): void {
  discarded = 0;
  try {
    // The allocation is the trigger. Its pages are never touched, so it takes address space only.
    new ArrayBuffer(TRIGGER_BYTES);
  } catch {
    // V8 has collected all it can before it refuses an allocation.
  }
}

/** Notes that this thread has dropped its references to so many bytes of shared memory. */
export function noteDiscarded(bytes: number): void {
  discarded += bytes;
  if (discarded >= COLLECT_AT_BYTES) collect();
  // The timer is set after `collect` too, since the caller may still have held the memory then.
  else if (discarded < WORTH_COLLECTING_BYTES) return;
  if (timer) timer.refresh();
  else timer = setTimeout(collect, QUIET_MS).unref();
}
