// Finds agents and actors for one thread, and makes its proxies, service clients and references.
import { quote } from '../base/errors.js';
import { name as nonEmpty } from '../base/options.js';
import { type AgentRef, REF } from '../codec/agent-ref.js';
import { type Packed, unpack } from '../codec/packed.js';
import type { Revive } from '../codec/serializer.js';
import type { Address } from '../messaging/address.js';
import { REQUEST_TIMEOUT_MS } from '../messaging/settings.js';
import { now, until } from '../time/clock.js';
import { timeoutOption } from '../time/duration.js';
import { actorsOf } from './actor-ref.js';
import type { ActorRouter, Origin, Route } from './actor-router.js';
import { agentProxy, type LifecycleControl } from './agent-proxy.js';
import { type Caller, type CallSettings, forService, targetOf } from './caller.js';
import { ClusterRouter } from './cluster-router.js';
import type { ExitEvent } from './exit-event.js';
import { isAbsent } from './probed-names.js';
import { consume, OPEN_STREAM, type OpenStream } from './stream.js';
import { makeStub } from './stub.js';

/** The name server's answers about agents, the same for the host and for an agent's thread. */
export interface AgentLookup extends Omit<LifecycleControl, 'exited'> {
  agents(): Promise<string[]>;
  find(name: string, timeout: number): Promise<AgentRef>;
  addr(name: string, alias: string): Promise<Address>;
  /** Resolves to an `ExitEvent`. */
  exited(ref: AgentRef): Promise<Packed>;
}

const FIND_TIMEOUT_MS = 3000;

const MEMBER = Symbol('member');
type Method = (...args: unknown[]) => Promise<unknown>;

/**
 * On a service client, even `constructor` is only a name to ask for. All clients share this one, because deep
 * comparisons compare constructors. It is a `function`, because libraries put it after `instanceof`.
 */
function askForConstructor(this: { [MEMBER](name: string): Method }, ...args: unknown[]): Promise<unknown> {
  return this[MEMBER]('constructor')(...args);
}

export class Directory {
  readonly #lifecycle: LifecycleControl;
  readonly #actorSettings: CallSettings;
  /** One promise for all proxies of an agent, since each pending one stays in memory until the agent ends. */
  readonly #exits = new Map<string, Promise<ExitEvent>>();

  constructor(
    private readonly server: string,
    private readonly lookup: AgentLookup,
    private readonly caller: Caller,
    private readonly callTimeout: number | undefined,
    readonly router: ActorRouter,
  ) {
    this.#actorSettings = { timeout: callTimeout };
    if (caller.runtime.settings.remoteMessageBytes) router.cluster = new ClusterRouter(router, server);
    const trusted = (ref: AgentRef): AgentRef => (caller.checkRights(ref), ref);
    this.#lifecycle = {
      kill: async (ref) => lookup.kill(trusted(ref)),
      async shutdown(ref, timeout) {
        const deadline = now() + timeout;
        const waiting = caller.whenCallsAreKnown(trusted(ref), timeout / 2);
        return waiting ? waiting.then(() => lookup.shutdown(ref, until(deadline))) : lookup.shutdown(ref, timeout);
      },
      exited: (ref) => caller.runtime.turns.waitFor(this.#exitOf(ref)),
    };
  }

  readonly revive: Revive = (ref) => {
    if (ref.face === 'proxy') return this.proxyOf(ref);
    if (ref.face === 'service') return this.#serviceClient(ref, REQUEST_TIMEOUT_MS);
    // In a cluster, a reference that another process made means the cluster's kind of that name.
    const isSpread = this.router.cluster && !this.router.known({ server: ref.server, kind: ref.name });
    const actors = actorsOf(this.routeTo(ref.name, undefined, isSpread ? this.server : ref.server));
    return ref.face === 'actor' ? actors.get(ref.id) : actors;
  };

  routeTo(kind: string, origin?: Origin, server = this.server): Route {
    return { router: this.router, server, kind, settings: this.#actorSettings, origin };
  }

  async actors(kind: unknown, options: unknown): Promise<object> {
    const { timeout = FIND_TIMEOUT_MS } = timeoutOption(options, 'actors');
    const name = nonEmpty(kind, 'actors: kind');
    const { cluster, lookup } = this.router;
    await (cluster ? cluster.kindNamed(name).find(timeout) : lookup.findKind(name, timeout));
    return actorsOf(this.routeTo(name));
  }

  proxyOf(ref: AgentRef, exited?: Promise<ExitEvent>): object {
    const extras = { exited, foreign: ref.server !== this.server };
    return agentProxy(this.caller, this.#lifecycle, ref, { timeout: this.callTimeout }, extras);
  }

  async proxy(name: unknown, options: unknown): Promise<object> {
    const { timeout = FIND_TIMEOUT_MS } = timeoutOption(options, 'proxy');
    return this.proxyOf(await this.lookup.find(nonEmpty(name, 'proxy: name'), timeout));
  }

  async addr(name: unknown, alias: unknown): Promise<Address> {
    return this.lookup.addr(nonEmpty(name, 'addr: name'), nonEmpty(alias, 'addr: alias'));
  }

  service(name: unknown, options: unknown): object {
    const { timeout = REQUEST_TIMEOUT_MS } = timeoutOption(options, 'service');
    const ref: AgentRef = { face: 'service', server: this.server, name: nonEmpty(name, 'service: name') };
    return this.#serviceClient(ref, timeout);
  }

  #exitOf(ref: AgentRef): Promise<ExitEvent> {
    const key = `${ref.server}/${ref.id}`;
    const ask = async (): Promise<ExitEvent> => {
      this.caller.checkRights(ref);
      return unpack(await this.lookup.exited(ref), this.revive) as ExitEvent;
    };
    let exit = this.#exits.get(key);
    if (!exit) this.#exits.set(key, (exit = ask().finally(() => this.#exits.delete(key))));
    return exit;
  }

  #serviceClient(ref: AgentRef, timeout: number): object {
    const target = targetOf(ref, 'service');
    const settings = { timeout };
    const member =
      (method: string) =>
      (...args: unknown[]): Promise<unknown> =>
        this.caller.call(target, { method, args }, settings);
    const openStream: OpenStream = (call, options) => {
      const [{ runtime }, title] = [this.caller, `Service ${quote(ref.name)}`];
      const start = (own: CallSettings): Promise<unknown> => this.caller.call(target, call, own);
      return consume({ runtime, title, settings, translate: forService, start }, call, options);
    };
    const own = { [REF]: ref, [OPEN_STREAM]: openStream, [MEMBER]: member, constructor: askForConstructor };
    return makeStub(`Service ${quote(ref.name)}`, own, (name) =>
      isAbsent(ref, name, false) ? undefined : member(name),
    );
  }
}
