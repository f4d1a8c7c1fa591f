// The built-in agent that collects other agents' log records.
import { Agent } from './agent.js';
import { LOGGER_ALIAS } from './log.js';
import type { LogRecord } from './log-record.js';
import { BUILT_IN } from './members.js';

/** Collects the records of the agents that name it in `setLogger`. Its address is `addr('log')`. */
export class Logger extends Agent {
  /** @internal */
  static override readonly [BUILT_IN]: string = 'Logger';

  /** The latest records, oldest first. */
  history: LogRecord[] = [];
  /** How many records `history` keeps. */
  maxHistory = 10_000;

  constructor() {
    super();
    // Bound here, so that a subclass is free to have its own `onInit`. The agent does not start before this is done.
    void this.bind<LogRecord>('PULL', {
      alias: LOGGER_ALIAS,
      transport: 'inproc',
      serializer: 'structured',
      handler: (_agent, record) => {
        this.history.push(record);
        while (this.history.length > Math.max(this.maxHistory, 0)) this.history.shift();
        return this.onRecord(record);
      },
    });
  }

  /** Hook: runs for each record, after it is added to `history`. */
  onRecord(_record: LogRecord): unknown {
    return undefined;
  }
}
