// Allows a way of waiting only while it succeeds: each failure doubles the number of chances that are skipped.

class AdaptiveBackoff {
  #penalty = 0;
  #skips = 0;

  /** `kept` is the share of the penalty that is left after a success. */
  constructor(private readonly kept: number) {}

  get worthTrying(): boolean {
    return this.#skips === 0;
  }

  skip(): void {
    if (this.#skips > 0) this.#skips--;
  }

  record(succeeded: boolean): boolean {
    this.#penalty = succeeded ? this.#penalty * this.kept : Math.min(this.#penalty * 2 + 1, 1023);
    this.#skips = succeeded ? 0 : this.#penalty >> 1;
    return succeeded;
  }
}

export const spinBackoff = (): AdaptiveBackoff => new AdaptiveBackoff(0.5);

/** A park that fails may have held up I/O for longer than dozens that succeed have saved, so it is forgiven slowly. */
export const parkBackoff = (): AdaptiveBackoff => new AdaptiveBackoff(0.98);
