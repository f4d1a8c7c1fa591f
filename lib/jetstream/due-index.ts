// The times of one kind's earliest reminders, in order. JetStream cannot sort, so a process lists the markers of its
// own actors once, and then follows its own commits.
import { SortedList } from '../store/sorted-list.js';
import { isAfter, type WakeUp, type WakeUpCursor } from '../store/store.js';

const idOf = ({ wakeAt, key }: WakeUp): string => `${wakeAt} ${key}`;

export class DueIndex {
  readonly #sorted = new SortedList<WakeUp>((a, b) => isAfter(b, a));
  /** For each wake-up, whether its entry is known to agree. A kill may have left a marker behind. */
  readonly #confirmed = new Map<string, boolean>();

  add(wakeUp: WakeUp, confirmed: boolean): void {
    const known = this.#confirmed.get(idOf(wakeUp));
    if (known === undefined) this.#sorted.add(wakeUp);
    this.#confirmed.set(idOf(wakeUp), confirmed || !!known);
  }

  delete(wakeUp: WakeUp): void {
    if (this.#confirmed.delete(idOf(wakeUp))) this.#sorted.delete(wakeUp);
  }

  isConfirmed(wakeUp: WakeUp): boolean {
    return !!this.#confirmed.get(idOf(wakeUp));
  }

  page(after: WakeUpCursor | undefined, limit: number): WakeUp[] {
    return this.#sorted.from((wakeUp) => isAfter(wakeUp, after), limit);
  }
}
