// The host is the name server's thread as a peer of its agents. This holds its endpoints, and makes its proxies' calls.
import type { AgentRef } from '../codec/agent-ref.js';
import type { MessagingRuntime } from '../messaging/runtime.js';
import { PatternApi } from '../patterns/pattern-api.js';
import { ActorRouter } from '../proxy/actor-router.js';
import { Caller } from '../proxy/caller.js';
import { Directory } from '../proxy/directory.js';
import type { ServerContext } from '../supervision/server-context.js';
import { localRuntime } from '../wiring/local-runtime.js';
import type { OwnerRecord } from '../wiring/owner-record.js';
import type { Host } from './types.js';

/** The members of `ns.host`. The rest of `PatternApi` is not public. */
const ENDPOINT_CALLS = ['bind', 'connect', 'addr', 'hasSocket', 'close', 'closeAll'] as const;
const MESSAGE_CALLS = ['send', 'recv', 'sendRecv', 'subscribe', 'unsubscribe'] as const;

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
    const router = new ActorRouter(this.caller, nameServer.actors, undefined);
    for (const info of nameServer.actors.visible) {
      router.onNotice({ server: info.server, name: info.name, info });
    }
    this.directory = new Directory(nameServer.id, nameServer.registry.lookup(), this.caller, undefined, router);
    const calls = [...ENDPOINT_CALLS, ...MESSAGE_CALLS].map((name) => [name, patterns[name].bind(patterns)]);
    this.api = Object.fromEntries(calls) as Host;
  }

  /** A proxy in the host holds its agent's exit itself, so it can tell of that long after the registry forgets it. */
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
