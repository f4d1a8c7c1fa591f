import { inspect } from 'node:util';
import { AgentError, invalid, quote, summarize } from '../base/errors.js';
import { isRecord, name, oneOf, optionsOf } from '../base/options.js';
import { type AgentRef, REF } from '../codec/bytes.js';
import type { Endpoint } from '../patterns/endpoint.js';
import type { AgentCore } from './core.js';

const LEVELS = ['debug', 'info', 'warning', 'error'] as const;

/** How much a record matters. */
export type LogLevel = (typeof LEVELS)[number];

/** One line of an agent's log. */
export interface LogRecord {
  /** The name of the agent that it is from or about. */
  agent: string;
  /** How much it matters. */
  level: LogLevel;
  /** When it was made. */
  time: Date;
  /** The text, as it was given. */
  message: string;
}

/** Options of `logDebug`, `logInfo`, `logWarning` and `logError`. */
export interface LogOptions {
  /** The alias given to `setLogger`. Default: the logger that was set without one. */
  logger?: string;
}

export const logLevel = oneOf(LEVELS);

export function reaches(level: LogLevel, threshold: LogLevel): boolean {
  return LEVELS.indexOf(level) >= LEVELS.indexOf(threshold);
}

/** The alias under which a `Logger` binds. */
export const LOGGER_ALIAS = 'log';
const DEFAULT_LOGGER = 'logger';
/** Records in a ring outlive a crash of their writer, and those that wait for room do not. */
const RECORDS_IN_TRANSIT = 65_536;

const logOptions = optionsOf({ logger: name });
const loggerOptions = optionsOf({ alias: name });

/** Sends an agent's records to the name server, and to the logger if it has one. */
export class AgentLog {
  level: LogLevel;
  readonly #core: AgentCore;
  readonly #loggers = new Map<string, Endpoint>();

  constructor(core: AgentCore) {
    this.#core = core;
    this.level = core.settings.logLevel;
  }

  write(level: LogLevel, message: unknown, options?: unknown): void {
    const { title, station } = this.#core;
    const { logger } = logOptions(options, `${title}: logging takes one message, and after it`);
    const endpoint = this.#loggers.get(logger ?? DEFAULT_LOGGER);
    if (logger !== undefined && !endpoint) {
      throw new AgentError('NOT_FOUND', `${title}: there is no logger ${quote(logger)}; call setLogger(to, { alias })`);
    }
    if (!reaches(level, this.level)) return;
    const text = typeof message === 'string' ? message : inspect(message);
    const record = { agent: station.name, level, time: new Date(this.#core.now()), message: text };
    station.sync();
    // While the logger is away, perhaps for good, the console must not leave the record to it.
    const relayed = !!endpoint?.connections.some(({ peer }) => peer.presence === 'here');
    this.#core.output({ type: 'log', record, relayed });
    if (endpoint && !endpoint.closed) void this.#relay(endpoint, record);
  }

  /** Resolves to the alias, and the address that it now stands for. */
  async setLogger(to: unknown, options: unknown): Promise<{ alias: string; address: unknown }> {
    const { title, sockets, station } = this.#core;
    const { alias = DEFAULT_LOGGER } = loggerOptions(options, `${title}: setLogger`);
    const address = await this.#addressOf(to);
    const endpoint = await sockets.connectApart(address, { highWaterMark: RECORDS_IN_TRANSIT }, { logs: true });
    const earlier = this.#loggers.get(alias);
    this.#loggers.set(alias, endpoint);
    if (earlier) await station.close(earlier, 'closed', station.settings.linger);
    return { alias, address };
  }

  async #addressOf(to: unknown): Promise<unknown> {
    const ref = isRecord(to) ? (to as { [REF]?: AgentRef })[REF] : undefined;
    if (ref?.face === 'proxy') {
      const { unsafe } = to as { unsafe: Record<'hasSocket' | 'addr', (alias: string) => Promise<unknown>> };
      if (await unsafe.hasSocket(LOGGER_ALIAS)) return unsafe.addr(LOGGER_ALIAS);
    }
    if (isRecord(to) && (to.kind === 'PULL' || to.kind === 'SUB')) return to;
    throw invalid(`${this.#core.title}: setLogger needs a Logger's proxy or the address of a PULL, not ${quote(to)}`);
  }

  async #relay(endpoint: Endpoint, record: LogRecord): Promise<void> {
    try {
      await endpoint.role.send!(record, undefined);
    } catch (error) {
      const message = `The logger did not get this record (${summarize(error)}): ${record.message}`;
      this.#core.output({ type: 'log', record: { ...record, level: 'error', message }, relayed: false });
    }
  }
}
