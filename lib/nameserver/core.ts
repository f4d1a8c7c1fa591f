import { AsyncResource } from 'node:async_hooks';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { EventEmitter } from 'eventemitter3';
import { type GivenSettings, settingChecks, settingsFrom } from '../agent/launch.js';
import { refuseInsideAgent } from '../agent/main-guard.js';
import { type Check, type Checked, flag, func, integer, name } from '../base/options.js';
import { application } from '../codec/code/application.js';
import type { Revive } from '../codec/serializer.js';
import { comeToRest } from '../patterns/rest.js';
import { loadTracer, type Tracer } from '../patterns/tracer.js';
import { SHUTDOWN_TIMEOUT_MS } from '../proxy/directory.js';
import { realClock } from '../schedule/clock.js';
import { Deadlines } from '../schedule/deadlines.js';
import { VirtualClock } from '../schedule/virtual-clock.js';
import type { Gateway } from '../transports/gateway.js';
import { ZeroMqGateway } from '../transports/zeromq/gateway.js';
import { HostSide } from './host.js';
import { type LocalStation, localStation } from './local-station.js';
import { liveOffices, type Office } from './office.js';
import { now, until, within } from './real-time.js';
import { Reporter } from './reporter.js';
import { Roster } from './roster.js';
import { shutDownAgents } from './shutdown.js';
import type { NameServerEvents, ShutdownResult } from './types.js';
import type { End } from './wiring/end.js';
import { Places } from './wiring/place.js';

const context: Check<boolean | string> = (value, what) => {
  if (typeof value === 'boolean') return value;
  const location = value instanceof URL ? value.href : name(value, `${what}, if not true or false,`);
  return location.startsWith('file:') ? location : pathToFileURL(resolve(application().folder, location)).href;
};

export const serverChecks = { ...settingChecks, log: func, maxAgents: integer(1), context, signals: flag };

export interface ServerParts {
  options: Checked<typeof serverChecks>;
  tracer: Tracer | undefined;
  clock: SharedArrayBuffer | undefined;
}

/** Does what has to be awaited before a name server can be made. */
export async function prepareServer(
  call: string,
  options: ServerParts['options'],
  clock?: SharedArrayBuffer,
): Promise<ServerParts> {
  refuseInsideAgent(call);
  return { options, clock, tracer: await loadTracer(options.context ?? false) };
}

const DEFAULT_MAX_AGENTS = 1000;
const SIGNALS = ['SIGINT', 'SIGTERM'] as const;

/** The parts of one name server, wired together, and its shutdown. */
export class ServerCore implements Office {
  readonly id: string = crypto.randomUUID();
  readonly defaults: GivenSettings;
  readonly maxAgents: number;
  readonly context: boolean | string;
  readonly tracer: Tracer | undefined;
  readonly scope = new AsyncResource('threadtroupe');
  readonly clock: SharedArrayBuffer | undefined;
  readonly deadlines: Deadlines;
  readonly reporter: Reporter;
  readonly roster: Roster = new Roster(this);
  readonly places = new Places(this.id);
  readonly lingering = new Map<End, () => void>();
  dropped = 0;
  readonly revive: Revive = (ref) => this.host.revive(ref);
  readonly host: HostSide;
  readonly gateways: Gateway[] = [new ZeroMqGateway(this)];
  #shutdown: Promise<ShutdownResult> | undefined;

  constructor(emitter: EventEmitter<NameServerEvents>, { options, tracer, clock }: ServerParts) {
    const { log, maxAgents = DEFAULT_MAX_AGENTS, context = false, signals, ...defaults } = options;
    this.defaults = defaults;
    this.maxAgents = maxAgents;
    this.context = context;
    this.tracer = tracer;
    this.clock = clock;
    this.deadlines = new Deadlines(clock ? new VirtualClock(clock) : realClock);
    this.reporter = new Reporter(emitter, this.deadlines.clock, settingsFrom(defaults).logLevel, log);
    this.host = new HostSide(this);
    liveOffices.set(this.id, this);
    if (signals) for (const signal of SIGNALS) process.on(signal, this.#onSignal);
  }

  localStation(name: string, settings?: GivenSettings): LocalStation {
    return localStation(this, name, settingsFrom(this.defaults, settings));
  }

  /** A second call has the first one's result, but its own timeout still holds. */
  shutdown(timeout: number): Promise<ShutdownResult> {
    if (this.#shutdown) for (const member of this.roster.members) member.retire(timeout);
    return (this.#shutdown ??= this.#shutDown(timeout));
  }

  async #shutDown(timeout: number): Promise<ShutdownResult> {
    const [deadline, { station }] = [now() + timeout, this.host];
    this.roster.closed = true;
    // From here on, a second signal ends the process as it would without us.
    for (const signal of SIGNALS) process.off(signal, this.#onSignal);
    this.roster.endSearches();
    const result = await shutDownAgents(this, station, timeout);
    // What the agents sent last, from `onStop` for one. A handler that has held the host up so far gets no more time.
    const left = station.busyWith(false) === 'a turn' && until(deadline) < timeout / 2 ? 0 : until(deadline) / 2;
    await within(left, comeToRest(station, false, left));
    this.host.end();
    await Promise.all(this.gateways.map((gateway) => gateway.close(until(deadline))));
    for (const expire of this.lingering.values()) expire();
    liveOffices.delete(this.id);
    this.deadlines.clear();
    // Dead letters are reported a moment after they are found.
    await new Promise(setImmediate);
    return result;
  }

  readonly #onSignal = (): void => void this.shutdown(SHUTDOWN_TIMEOUT_MS);
}
