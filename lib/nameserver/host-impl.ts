import type { AgentRef } from '../codec/agent-ref.js';
import type { MessagingRuntime } from '../messaging/runtime.js';
import { PatternApi } from '../patterns/pattern-api.js';
import { Caller } from '../proxy/caller.js';
import { Directory } from '../proxy/directory.js';
import type { ServerContext } from '../supervision/server-context.js';
import { localRuntime } from '../wiring/local-runtime.js';
import type { OwnerRecord } from '../wiring/owner-record.js';
import type { Host } from './types.js';

/** The name server's thread as a peer of its agents: its endpoints, and its proxies' calls. */
export class HostImpl {
  readonly runtime: MessagingRuntime;
  readonly owner: OwnerRecord;
  readonly directory: Directory;
  readonly api: Host;
  readonly #nameServer: ServerContext;
  readonly patterns: PatternApi;
  readonly caller: Caller;

  constructor(nameServer: ServerContext) {
    const { settings } = nameServer;
    const { runtime, owner } = localRuntime(nameServer, 'host', settings);
    this.#nameServer = nameServer;
    this.runtime = runtime;
    this.owner = owner;
    // A mailbox for each endpoint: the host is no actor, and one handler's wait must not hold up another's.
    const patterns = (this.patterns = new PatternApi(runtime, () => runtime.mailbox(settings.concurrency)));
    this.caller = new Caller(runtime, undefined);
    this.directory = new Directory(nameServer.id, nameServer.registry.lookup(), this.caller, undefined);
    this.api = {
      bind: (kind: unknown, options: unknown) => patterns.bind(kind, options),
      connect: (address: unknown, options: unknown) => patterns.connect(address, options),
      send: (alias: unknown, message: unknown, options: unknown) => patterns.send(alias, message, options),
      recv: (alias: unknown, options: unknown) => patterns.recv(alias, options),
      sendRecv: (alias: unknown, message: unknown, options: unknown) => patterns.sendRecv(alias, message, options),
      subscribe: (alias: unknown, handlers: unknown) => patterns.subscribe(alias, handlers),
      unsubscribe: (alias: unknown, topics: unknown) => patterns.unsubscribe(alias, topics),
      addr: (alias: unknown) => patterns.addr(alias),
      hasSocket: (alias: unknown) => patterns.hasSocket(alias),
      close: (alias: unknown, options: unknown) => patterns.close(alias, options),
      closeAll: (options: unknown) => patterns.closeAll(options),
    } as Host;
  }

  /** A proxy here knows how its agent ended for as long as it is kept. */
  revive(ref: AgentRef): unknown {
    return ref.face === 'proxy'
      ? this.directory.proxyOf(ref, this.#nameServer.registry.exitOf(ref))
      : this.directory.revive(ref);
  }

  /** Handlers in progress go on, since this thread does. */
  end(): void {
    this.patterns.end('its name server has shut down');
    this.caller.end();
    this.runtime.syncNotices();
    void this.runtime.closeAll('shutdown');
    this.runtime.turns.dispose();
  }
}
