// Writes metrics in the text format of Prometheus, version 0.0.4.
import type { TurnTimes } from '../link/turn-times.js';

export type Labels = Record<string, string>;

/** The upper bounds of a histogram's buckets, in milliseconds. `TurnTimes` counts exactly below powers of two. */
const BOUNDS = [...[-4, -2, 0, 2, 4, 6, 8, 10, 12, 14].map((power) => 2 ** power), Infinity];

function escaped(value: string): string {
  return value.toWellFormed().replace(/["\\\n]/g, (char) => (char === '\n' ? '\\n' : `\\${char}`));
}

function formatLabels(labels: Labels): string {
  const pairs = Object.entries(labels).map(([name, value]) => `${name}="${escaped(value)}"`);
  return pairs.length > 0 ? `{${pairs.join(',')}}` : '';
}

/** Samples with the same name and labels are added up, since Prometheus refuses a series that comes twice. */
export class PrometheusText {
  readonly #prefix: string;
  readonly #families = new Map<string, { head: string; samples: Map<string, number> }>();

  constructor(prefix: string) {
    this.#prefix = prefix;
  }

  /** A name that ends in `_total` makes a counter, and any other a gauge. */
  add(name: string, help: string, value: number, labels: Labels = {}): void {
    this.#family(name, name.endsWith('_total') ? 'counter' : 'gauge', help)('', labels, value);
  }

  addHistogram(name: string, help: string, shared: TurnTimes, labels: Labels): void {
    // A copy, so that the buckets agree with each other while the thread goes on.
    const times = shared.copy();
    const add = this.#family(name, 'histogram', help);
    for (const ms of BOUNDS) {
      add('_bucket', { ...labels, le: ms === Infinity ? '+Inf' : String(ms / 1000) }, times.countBelow(ms));
    }
    add('_sum', labels, times.sum / 1000);
    add('_count', labels, times.countBelow(Infinity));
  }

  toString(): string {
    const lines = [...this.#families.values()].flatMap(({ head, samples }) => [
      head,
      ...Array.from(samples, ([series, value]) => `${series} ${value}`),
    ]);
    return `${lines.join('\n')}\n`;
  }

  #family(shortName: string, type: string, help: string): (suffix: string, labels: Labels, value: number) => void {
    const name = this.#prefix + shortName;
    if (!this.#families.has(name)) {
      this.#families.set(name, { head: `# HELP ${name} ${help}\n# TYPE ${name} ${type}`, samples: new Map() });
    }
    const { samples } = this.#families.get(name)!;
    return (suffix, labels, value) => {
      const series = name + suffix + formatLabels(labels);
      samples.set(series, (samples.get(series) ?? 0) + value);
    };
  }
}
