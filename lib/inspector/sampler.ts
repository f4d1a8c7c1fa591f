// Takes a sample of the whole name server whenever it is told to, and makes the page's snapshot from the latest one.
import { systemNow } from '../base/timers.js';
import { TurnTimes } from '../link/turn-times.js';
import { problemsOf, storeFailure } from '../monitoring/health.js';
import type { MonitoredServer } from '../monitoring/monitored-server.js';
import { now } from '../time/clock.js';
import { Links } from './links.js';
import { idOf, inTrouble, readAll, type Reading, sum } from './readings.js';
import { append, emptyHistory, p99Of, rounded, Series } from './series.js';
import { type History, type Row, SAMPLE_MS, type Snapshot, VERSION } from './snapshot.js';

const MOST_ROWS = 1000;
const MOST_PROBLEMS = 100;

export class Sampler {
  readonly #nameServer: MonitoredServer;
  readonly #links: Links;
  readonly #history = emptyHistory();
  #series = new Map<string, Series>();
  #sampledAt: number | undefined;
  #latest!: Pick<Snapshot, 'problems' | 'rows' | 'rowCount' | 'links' | 'outside' | 'totals'>;

  constructor(nameServer: MonitoredServer) {
    this.#nameServer = nameServer;
    this.#links = new Links(nameServer);
    this.sample();
  }

  sample(): void {
    const { registry, reporter } = this.#nameServer;
    const [time, sampledAt, isFirst] = [systemNow(), now(), this.#sampledAt === undefined];
    const seconds = (isFirst ? SAMPLE_MS : sampledAt - this.#sampledAt!) / 1000;
    this.#sampledAt = sampledAt;
    const readings = readAll(this.#nameServer).sort((one, other) => +inTrouble(other) - +inTrouble(one));
    const earlier = this.#series;
    this.#series = new Map();
    const rows = readings.slice(0, MOST_ROWS).map((reading) => {
      const series = earlier.get(reading.id) ?? new Series(reading);
      this.#series.set(reading.id, series);
      return series.add(reading, time, seconds);
    });
    if (!isFirst) this.#addTotals(rows, time);
    const kinds = readings.filter(({ type }) => type === 'kind');
    const problems = problemsOf(this.#nameServer);
    this.#latest = {
      problems: problems
        .slice(0, MOST_PROBLEMS)
        .map(({ text, supervisor }) => ({ text, row: supervisor && idOf(supervisor) })),
      rows,
      rowCount: readings.length,
      ...this.#links.read(seconds),
      totals: {
        agents: registry.agents.length,
        actors: sum(kinds, ({ size }) => size),
        deadLetters: reporter.deadLetters,
        problems: problems.length,
      },
    };
  }

  historyOf(id: string): History | undefined {
    return this.#series.get(id)?.history;
  }

  snapshot(): Snapshot {
    const { id, reporter, store, cluster, actors } = this.#nameServer;
    const durableKinds = actors.infos.flatMap(({ name, durable }) => (durable ? [name] : []));
    return {
      version: VERSION,
      time: systemNow(),
      process: { pid: process.pid, node: process.version, uptime: Math.round(process.uptime() * 1000) },
      ...this.#latest,
      history: this.#history,
      incidents: reporter.incidents.all,
      store: store && {
        place: store.path ?? (store.shared ? 'JetStream' : 'memory'),
        failure: storeFailure(this.#nameServer),
        kinds: durableKinds,
      },
      cluster: cluster && { id, ...cluster.status },
    };
  }

  #addTotals(rows: Row[], time: number): void {
    const isThread = ({ type }: Pick<Reading, 'type'>): boolean => type === 'agent' || type === 'thread';
    const threads = rows.filter(isThread);
    const times = threads.reduce((all, { id }) => all.add(this.#series.get(id)!.latestTimes!), new TurnTimes());
    // A pool's queue includes those of its members.
    const queues = rows.filter(({ type, group }) => type !== 'agent' || group === undefined);
    append(this.#history, {
      times: time,
      rate: rounded(sum(threads, ({ rate }) => rate)),
      p99: p99Of(times),
      queue: sum(queues, ({ queue }) => queue),
      heap: sum(threads, ({ heap }) => heap),
    });
  }
}
