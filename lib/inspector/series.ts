// The last minutes of one row, or of the whole name server: turns running totals into rates, and keeps them for plots.
import type { TurnTimes } from '../link/turn-times.js';
import type { Reading } from './readings.js';
import type { History, Row } from './snapshot.js';

const MOST_SAMPLES = 300;
const TREND_SAMPLES = 40;
/** A row's turn time covers between one and two spans of this many samples, so that it holds still to be read. */
const SPAN_SAMPLES = 10;

/** Three digits are all that the page shows, and keep the JSON short. */
export const rounded = (value: number): number => Number(value.toPrecision(3));

export function emptyHistory(): History {
  return { times: [], rate: [], p99: [], queue: [], heap: [] };
}

export function append(history: History, sample: { [Name in keyof History]: History[Name][number] }): void {
  for (const name of Object.keys(history) as (keyof History)[]) {
    const values: (number | null)[] = history[name];
    if (values.push(sample[name]) > MOST_SAMPLES) values.shift();
  }
}

function summaryOf(times: TurnTimes | undefined): Row['turnTime'] {
  if (!times || times.countBelow(Infinity) === 0) return undefined;
  const { p50, p99, max } = times.summary();
  return { p50: rounded(p50), p99: rounded(p99), max: rounded(max) };
}

export function p99Of(times: TurnTimes | undefined): number | null {
  return summaryOf(times)?.p99 ?? null;
}

export class Series {
  readonly history = emptyHistory();
  /** The turns that ended between the last two readings. */
  latestTimes: TurnTimes | undefined;
  #last: Reading;
  /** The readings that began the last span and the present one. */
  #spans: [Reading, Reading];
  #samples = 0;

  constructor(baseline: Reading) {
    this.#last = baseline;
    this.#spans = [baseline, baseline];
  }

  /** `seconds` have passed since the last reading. */
  add(reading: Reading, time: number, seconds: number): Row {
    const { turns, times, ...rest } = reading;
    const rate = rounded(Math.max(0, turns - this.#last.turns) / seconds);
    this.latestTimes = times?.since(this.#last.times!);
    const sample = { times: time, rate, p99: p99Of(this.latestTimes), queue: rest.queue, heap: rest.heap ?? null };
    // The baseline has no rate, and a plot would show that as a pause.
    if (reading !== this.#last) append(this.history, sample);
    const turnTime = summaryOf(times?.since(this.#spans[0].times!));
    this.#last = reading;
    if (++this.#samples % SPAN_SAMPLES === 0) this.#spans = [this.#spans[1], reading];
    return { ...rest, rate, turnTime, trend: this.history.rate.slice(-TREND_SAMPLES) };
  }
}
