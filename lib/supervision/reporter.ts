// Tells the user what happens in a name server: by events, and by the log where nobody listens.
import { channel } from 'node:diagnostics_channel';
import type { EventEmitter } from 'eventemitter3';
import { describeFailure } from '../agent/log.js';
import { type LogLevel, type LogRecord, reaches } from '../agent/log-record.js';
import { exceptionDetails, quote } from '../base/errors.js';
import { queueMicrotask } from '../base/timers.js';
import type { ExitEvent } from '../proxy/exit-event.js';
import type { Clock } from '../time/clock.js';
import { printRecord } from './console.js';
import type { AgentErrorEvent, DeadLetterEvent, NameServerEvents } from './events.js';
import { describeThrown, Incidents } from './incidents.js';

const crashChannel = channel('threadtroupe:crash');

/** What a listener throws is rethrown later, as the host's uncaught error, so that it cuts no step short. */
function callListener(call: () => void): void {
  try {
    call();
  } catch (error) {
    queueMicrotask(() => {
      throw error;
    });
  }
}

export class Reporter {
  deadLetters = 0;
  readonly incidents = new Incidents();

  constructor(
    private readonly emitter: EventEmitter<NameServerEvents>,
    private readonly clock: Clock,
    private readonly level: LogLevel,
    private readonly sink?: (record: LogRecord) => void,
  ) {}

  /** Returns whether anyone listens. */
  emit<Name extends keyof NameServerEvents>(name: Name, event: Parameters<NameServerEvents[Name]>[0]): boolean {
    const hasListeners = this.emitter.listenerCount(name) > 0;
    callListener(() => (this.emitter as unknown as EventEmitter).emit(name, event));
    return hasListeners;
  }

  /** `relayed`: a logger has it, so the console gets it only if it is a warning or worse. */
  log(record: LogRecord, relayed = false): void {
    if (reaches(record.level, 'warning'))
      this.incidents.note(record.level as 'warning' | 'error', record, record.message);
    this.#write(record, relayed);
  }

  /** A record of the name server's own, about an agent. */
  logAbout(agent: string, level: LogLevel, message: string, key?: string): void {
    if (reaches(level, this.level)) this.log(this.#record(agent, level, message, key));
  }

  error(event: AgentErrorEvent): void {
    const { summary, stack } = describeThrown(event.error);
    this.incidents.note('error', event, `${event.source} failed: ${summary}`, stack);
    if (this.emit('agentError', event)) return;
    this.#logIncident(event.agent, 'error', describeFailure(event.error, event.source), event.key);
  }

  /**
   * Emitted in a microtask: dead letters are found while links are being changed, and a listener may change them too.
   */
  deadLetter(event: DeadLetterEvent): void {
    this.deadLetters++;
    this.incidents.note('deadLetter', event, event.reason);
    queueMicrotask(() => {
      if (this.emit('deadLetter', event)) return;
      this.#logIncident(event.agent, 'warning', `Dead letter (${event.reason}): ${quote(event.message)}`);
    });
  }

  /** Only the thread that started a child process can collect its exit status. */
  subprocessesLeft(agent: string, programs: Map<number, string>): void {
    if (programs.size === 0) return;
    const list = Array.from(programs, ([pid, program]) => `${pid} (${quote(program)})`).join(', ');
    const message =
      `Agent ${quote(agent)} ended before its child processes: ${list}. Each runs on, and then stays as a zombie until ` +
      "this process exits. In onStop, kill each one and await its 'exit' event, or start them from the host";
    this.logAbout(agent, 'warning', message);
  }

  /** `actors`: how many an actor thread had in memory. `doing`: `handling`, without the content of a message. */
  crash(crash: Omit<ExitEvent, 'reason'> & { actors?: number }, doing: string | undefined): void {
    const { agent, error, handling, actors } = crash;
    const { summary, stack } = describeThrown(error);
    this.incidents.note('crash', crash, doing === undefined ? summary : `${summary}, in ${doing}`, stack);
    if (crashChannel.hasSubscribers) crashChannel.publish(crash);
    const during = handling === undefined ? '' : ` in ${handling}`;
    const lost =
      actors === undefined
        ? ''
        : `, with ${actors} actors, whose state is gone, as are the thread's reminders, unless they are durable`;
    this.#logIncident(agent, 'error', `Agent ${quote(agent)} crashed${during}${lost}: ${exceptionDetails(error)}`);
  }

  /** Logs what is among the incidents already. This text may quote a message, so it must not join them. */
  #logIncident(agent: string, level: LogLevel, message: string, key?: string): void {
    if (reaches(level, this.level)) this.#write(this.#record(agent, level, message, key), false);
  }

  #record(agent: string, level: LogLevel, message: string, key: string | undefined): LogRecord {
    return { agent, ...(key !== undefined && { key }), level, time: new Date(this.clock.wall()), message };
  }

  #write(record: LogRecord, relayed: boolean): void {
    if (this.sink) callListener(() => this.sink!(record));
    else if (!relayed || reaches(record.level, 'warning')) printRecord(record);
    this.emit('log', record);
  }
}
