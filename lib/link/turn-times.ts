// A histogram of how long turns took, in milliseconds. It can lie in shared memory, where one thread alone writes it.

/** How long turns took, in milliseconds. All are 0 before the first turn. */
export interface TurnTime {
  /** The median, to within 7%. */
  p50: number;
  /** The time that one turn in a hundred exceeds, to within 7%. */
  p99: number;
  /** The longest. */
  max: number;
}

// A bucket is the exponent of a 32-bit float with the first three bits of its fraction, so there are eight to each
// doubling. Finding one is cheaper than a logarithm.
const float = new Float32Array(1);
const bits = new Int32Array(float.buffer);
const bucketOf = (ms: number): number => ((float[0] = ms), bits[0] >> 20);
const startOf = (bucket: number): number => ((bits[0] = bucket << 20), float[0]);

/** From 61 ns to 70 minutes. Other times count in the first or the last bucket. */
const FIRST_BUCKET = bucketOf(2 ** -14);
const BUCKETS = bucketOf(2 ** 22) - FIRST_BUCKET;
const SUM = BUCKETS;
const MAX = BUCKETS + 1;

export class TurnTimes {
  static readonly LENGTH = BUCKETS + 2;
  readonly numbers: Float64Array;

  constructor(numbers: Float64Array = new Float64Array(TurnTimes.LENGTH)) {
    this.numbers = numbers;
  }

  /** Notes `count` turns of `ms` each. */
  record(ms: number, count: number): void {
    const { numbers } = this;
    numbers[Math.max(0, Math.min(bucketOf(ms) - FIRST_BUCKET, BUCKETS - 1))] += count;
    numbers[SUM] += ms * count;
    if (ms > numbers[MAX]) numbers[MAX] = ms;
  }

  get sum(): number {
    return this.numbers[SUM];
  }

  /** How many turns took less than `ms`, which must be a power of two or `Infinity`. */
  countBelow(ms: number): number {
    let count = 0;
    for (let index = Math.min(bucketOf(ms) - FIRST_BUCKET, BUCKETS); index-- > 0;) count += this.numbers[index];
    return count;
  }

  add({ numbers: more }: TurnTimes): this {
    for (let index = 0; index <= SUM; index++) this.numbers[index] += more[index];
    this.numbers[MAX] = Math.max(this.numbers[MAX], more[MAX]);
    return this;
  }

  /** A copy that no thread writes. */
  copy(): TurnTimes {
    return new TurnTimes(this.numbers.slice());
  }

  /** The turns that an earlier copy does not have. Their `max` is as exact as a bucket. */
  since({ numbers: earlier }: TurnTimes): TurnTimes {
    const numbers = this.numbers.slice();
    let last = -1;
    for (let index = 0; index < BUCKETS; index++) if ((numbers[index] -= earlier[index]) > 0) last = index;
    numbers[SUM] -= earlier[SUM];
    numbers[MAX] = last < 0 ? 0 : Math.min(numbers[MAX], startOf(FIRST_BUCKET + last + 1));
    return new TurnTimes(numbers);
  }

  summary(): TurnTime {
    const [count, max] = [this.countBelow(Infinity), this.numbers[MAX]];
    const quantile = (share: number): number => {
      let index = 0;
      for (let seen = 0; index < BUCKETS - 1 && (seen += this.numbers[index]) < count * share;) index++;
      return Math.min(max, (startOf(FIRST_BUCKET + index) + startOf(FIRST_BUCKET + index + 1)) / 2);
    };
    return { p50: quantile(0.5), p99: quantile(0.99), max };
  }
}
