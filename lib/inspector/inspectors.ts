// The open inspectors of one name server: starts each, and closes those that are left at the shutdown.
import { AgentError, quote, summarize } from '../base/errors.js';
import { integer, name, optionsOf } from '../base/options.js';
import type { MonitoredServer } from '../monitoring/monitored-server.js';
import entry from './entry.cjs';
import type * as Serve from './serve.js';
import type { Inspector } from './types.js';

const inspectOptions = optionsOf({ port: integer(0, 65_535), host: name });

export class Inspectors {
  readonly #open = new Set<Promise<Inspector>>();

  constructor(private readonly nameServer: MonitoredServer) {}

  async open(options: unknown): Promise<Inspector> {
    const { port = 0, host = '127.0.0.1' } = inspectOptions(options, 'inspect');
    if (this.nameServer.registry.closed) throw new AgentError('STOPPED', 'inspect: the name server has shut down');
    const { serve } = entry.load() as typeof Serve;
    const opening = this.nameServer.scope.runInAsyncScope(() => serve(this.nameServer, port, host));
    this.#open.add(opening);
    try {
      const inspector = await opening;
      return { url: inspector.url, close: () => inspector.close().finally(() => this.#open.delete(opening)) };
    } catch (cause) {
      this.#open.delete(opening);
      const problem = `cannot listen on ${quote(host)}, port ${port} (${summarize(cause)})`;
      throw new AgentError('START_FAILED', `inspect: ${problem}; choose another host or port`, { cause });
    }
  }

  async close(): Promise<void> {
    await Promise.allSettled([...this.#open].map(async (opening) => (await opening).close()));
    this.#open.clear();
  }
}
