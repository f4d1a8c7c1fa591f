// Reports the messages left in a ring whose reader has gone, a few in each turn of the event loop.
import { inSlices } from '../base/time-slices.js';
import type { Revive } from '../codec/serializer.js';
import { MUST_DELIVER } from '../link/frame.js';
import { InFlightStore } from '../link/in-flight-store.js';
import { precedes, type Ring } from '../link/ring.js';
import { RingReader } from '../link/ring-reader.js';

/**
 * Takes out what waits now, gives `report` each message marked MUST_DELIVER, and then calls `done`. Nobody else may
 * read the ring meanwhile. The returned function does all that is left at once.
 */
export function reportUndelivered(
  ring: Ring,
  revive: Revive,
  report: (message: unknown) => void,
  done?: () => void,
): () => void {
  const [reader, inFlight, { written }] = [new RingReader(ring), new InFlightStore(), ring];
  let finished = false;
  const step = (): boolean => {
    if (finished) return false;
    finished = reader.peek() < 0 || !precedes(reader.sequence, written);
    if (finished) {
      inFlight.dispose();
      done?.();
      return false;
    }
    const at = reader.take(inFlight, 1);
    if (at < 0) return true;
    if (inFlight.flags(at) & MUST_DELIVER) report(inFlight.tryRead(at, revive)?.message);
    inFlight.release(at);
    return true;
  };
  inSlices(step);
  return () => {
    while (step());
  };
}
