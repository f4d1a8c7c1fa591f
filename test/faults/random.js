// Seeded random choices, so that a seed means the same on every machine.

/** Spreads the bits of a 32-bit number, so that neighbours give unrelated results. */
export function scramble(number) {
  let mixed = Math.imul(number ^ (number >>> 15), number | 1);
  mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
  return (mixed ^ (mixed >>> 14)) >>> 0;
}

/** The generator is mulberry32. */
export class Random {
  #state;

  constructor(seed) {
    this.#state = seed;
  }

  /** A seed for another generator. */
  seed() {
    return scramble((this.#state = (this.#state + 0x6d2b79f5) | 0));
  }

  below(count) {
    return Math.floor((this.seed() / 2 ** 32) * count);
  }

  oneIn(count) {
    return this.below(count) === 0;
  }

  pick(choices) {
    return choices[this.below(choices.length)];
  }

  /** `count` different ones. */
  some(choices, count) {
    const left = [...choices];
    return Array.from({ length: count }, () => left.splice(this.below(left.length), 1)[0]);
  }
}
