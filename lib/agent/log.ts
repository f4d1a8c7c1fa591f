// Sends an agent's log records to the name server, and to its logger if it has one.
import { inspect } from 'node:util';
import { AgentError, exceptionDetails, invalid, quote, summarize } from '../base/errors.js';
import { isRecord, name, optionsOf } from '../base/options.js';
import { type AgentRef, REF } from '../codec/agent-ref.js';
import { packThrown } from '../codec/packed.js';
import type { Connection } from '../messaging/connection.js';
import type { Endpoint } from '../messaging/endpoint.js';
import type { MessagingRuntime } from '../messaging/runtime.js';
import type { PatternApi } from '../patterns/pattern-api.js';
import { type LogLevel, type LogRecord, reaches } from './log-record.js';
import type { Output } from './protocol.js';

/** Options of `logDebug`, `logInfo`, `logWarning` and `logError`. */
export interface LogOptions {
  /** The alias given to `setLogger`. Default: the logger that was set without one. */
  logger?: string;
}

/** The text of the record for something that was thrown. */
export function describeFailure(error: unknown, source: string): string {
  try {
    return `${source} failed: ${exceptionDetails(error)}`;
  } catch {
    return `${source} failed with a value that cannot be shown`;
  }
}

/** Why a subscriber to only some topics cannot be a logger. */
export const NO_TOPIC = 'log records have no topic, so that SUB would miss them. Give it one handler, or bind a PULL';

function isErrorRecord(message: unknown): boolean {
  return isRecord(message) && message.level === 'error' && ['agent', 'time', 'message'].every((key) => key in message);
}

/** A publisher sends only what its peer has subscribed to. */
function takesRecords(connection: Connection): boolean {
  return connection.endpoint.behavior.subscriptions?.of('').includes(connection) ?? connection.accepting;
}

/** The alias under which a `Logger` binds. */
export const LOGGER_ALIAS = 'log';
const DEFAULT_LOGGER = 'logger';
/** A large ring, because records in it outlive a crash of their writer and those that wait for room do not. */
const RECORDS_IN_TRANSIT = 65_536;

const logOptions = optionsOf({ logger: name });
const loggerOptions = optionsOf({ alias: name });

interface LogOwner {
  readonly title: string;
  readonly settings: { logLevel: LogLevel };
  readonly runtime: MessagingRuntime;
  readonly patterns: PatternApi;
  now(): number;
  output(output: Output): void;
}

export class AgentLog {
  level: LogLevel;
  readonly #owner: LogOwner;
  readonly #loggers = new Map<string, Endpoint>();

  constructor(owner: LogOwner) {
    this.#owner = owner;
    this.level = owner.settings.logLevel;
  }

  write(level: LogLevel, message: unknown, options?: unknown): void {
    const { title, runtime } = this.#owner;
    const { logger } = logOptions(options, `${title}: logging takes one message, and after it`);
    const endpoint = this.#loggers.get(logger ?? DEFAULT_LOGGER);
    if (logger !== undefined && !endpoint) {
      throw new AgentError('NOT_FOUND', `${title}: there is no logger ${quote(logger)}; call setLogger(to, { alias })`);
    }
    if (!reaches(level, this.level)) return;
    const record = this.#record(level, typeof message === 'string' ? message : inspect(message));
    runtime.syncNotices();
    // A logger that is restarting may never return, so the console must print the record.
    const relayed = !!endpoint?.connections.some((each) => each.peer.presence === 'here' && takesRecords(each));
    this.#owner.output({ type: 'log', record, relayed });
    if (endpoint && !endpoint.closed) void this.#relay(endpoint, record, record.message);
  }

  /**
   * Sends the logger a record of something thrown; the name server gets an event instead. Nothing is sent if the
   * message being handled was an error record, or loggers that fail on each other's records would never stop.
   */
  failed(error: unknown, source: string, handling?: unknown): void {
    const endpoint = this.#loggers.get(DEFAULT_LOGGER);
    if (!endpoint || endpoint.closed || isErrorRecord(handling)) return;
    this.#owner.runtime.syncNotices();
    void this.#relay(endpoint, this.#record('error', describeFailure(error, source)), `${source} failed`);
  }

  /** Resolves to the alias, and the address that it now stands for. */
  async setLogger(to: unknown, options: unknown): Promise<{ alias: string; address: unknown }> {
    const { title, patterns, runtime } = this.#owner;
    const { alias = DEFAULT_LOGGER } = loggerOptions(options, `${title}: setLogger`);
    const address = await this.#addressOf(to);
    const endpoint = await patterns.connectInternal(address, { highWaterMark: RECORDS_IN_TRANSIT }, { logs: true });
    const problem = this.#whyUnfit(endpoint);
    if (problem) {
      await runtime.close(endpoint, 'closed', 0);
      throw invalid(`${title}: setLogger: ${problem}`);
    }
    const earlier = this.#loggers.get(alias);
    this.#loggers.set(alias, endpoint);
    if (earlier) await runtime.close(earlier, 'closed', runtime.settings.linger);
    return { alias, address };
  }

  async #addressOf(to: unknown): Promise<unknown> {
    const ref = isRecord(to) ? (to as { [REF]?: AgentRef })[REF] : undefined;
    let address = ref ? undefined : to;
    if (ref?.face === 'proxy') {
      const { unsafe } = to as { unsafe: Record<'hasSocket' | 'addr', (alias: string) => Promise<unknown>> };
      if (await unsafe.hasSocket(LOGGER_ALIAS)) address = await unsafe.addr(LOGGER_ALIAS);
    }
    if (isRecord(address) && (address.kind === 'PULL' || address.kind === 'SUB')) return address;
    throw invalid(`${this.#owner.title}: setLogger needs a Logger's proxy or the address of a PULL, not ${quote(to)}`);
  }

  #whyUnfit(endpoint: Endpoint): string | undefined {
    if (endpoint.spec.serializer === 'raw') return "the 'raw' serializer cannot carry log records; bind with another";
    this.#owner.runtime.syncNotices();
    return endpoint.hasPeer && !endpoint.connections.some(takesRecords) ? NO_TOPIC : undefined;
  }

  #record(level: LogLevel, message: string): LogRecord {
    return { agent: this.#owner.runtime.name, level, time: new Date(this.#owner.now()), message };
  }

  /** `gist` stands for the record if it cannot be sent. */
  async #relay(endpoint: Endpoint, record: LogRecord, gist: string): Promise<void> {
    try {
      // Records wait for a puller, but a publication that nobody wants would vanish.
      const unwanted = endpoint.spec.kind === 'PUB' && !endpoint.connections.some(takesRecords);
      if (!unwanted) return await endpoint.behavior.send!(record, undefined);
      this.#owner.output({ type: 'deadLetter', deadLetter: { message: packThrown(record), reason: 'closed' } });
    } catch (error) {
      const message = `The logger did not get this record (${summarize(error)}): ${gist}`;
      this.#owner.output({ type: 'log', record: { ...record, level: 'error', message }, relayed: false });
    }
  }
}
