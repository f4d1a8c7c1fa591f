// Records what was set up through proxies, as calls to replay after a restart. The name server keeps the entries. There
// is one for each thing, replaced when it changes and removed when it ends, so the journal grows with the set-up and
// not with time.
import { pack } from '../codec/packed.js';
import { keyOf } from '../messaging/address.js';
import type { Endpoint } from '../messaging/endpoint.js';
import type { EndpointObserver, PatternApi } from '../patterns/pattern-api.js';
import type { Scheduler } from '../schedule/scheduler.js';
import { RESTORE_TIMER, shipArguments } from '../shipping/arguments.js';
import type { AgentLog } from './log.js';
import type { ThreadControl } from './protocol.js';

const key = (...parts: string[]): string => JSON.stringify(parts);
const aliasOf = ({ spec, address }: Endpoint): unknown => spec.alias ?? address;
const nameOf = ({ spec, address }: Endpoint): string => spec.alias ?? keyOf(address!);

interface JournalOwner {
  readonly title: string;
  readonly control: ThreadControl;
  readonly patterns: PatternApi;
  readonly scheduler: Scheduler;
  readonly log: AgentLog;
}

export class Journal implements EndpointObserver {
  /** The keys that have an entry. */
  readonly #kept = new Set<string>();
  /**
   * The keys of what a restart sets up anyway, as the hooks do. Ending one through a proxy needs an entry to undo it.
   */
  readonly #preset = new Set<string>();
  /** The keys of each endpoint's topics and further aliases, which are removed when it closes. */
  readonly #parts = new WeakMap<Endpoint, Set<string>>();
  #inProxyCall = false;

  constructor(private readonly owner: JournalOwner) {}

  /** Call when the hooks have run and before any proxy call. */
  notePreset(): void {
    for (const { id } of this.owner.scheduler.listTimers()) this.#preset.add(key('timer', id));
    for (const endpoint of this.owner.patterns.all) {
      if (!endpoint.address) continue;
      this.#preset.add(key('endpoint', nameOf(endpoint)));
      this.#presetTopics(endpoint);
    }
  }

  /** Runs the synchronous part of a proxy call, so that what ends meanwhile is known to be ended through a proxy. */
  during<T>(call: () => T): T {
    this.#inProxyCall = true;
    try {
      return call();
    } finally {
      this.#inProxyCall = false;
    }
  }

  /** Attributes and methods share their keys, since one replaces the other. */
  members(method: 'setAttr' | 'setMethod', members: [string, unknown][]): void {
    for (const [name, value] of members) this.#put(key('member', name), method, [{ [name]: value }]);
  }

  /** For an exported method or a logger, which is replaced by the next one of its name and never removed. */
  named(method: 'exportMethod' | 'setLogger', name: string, args: unknown[]): void {
    this.#put(key(method === 'setLogger' ? 'logger' : 'export', name), method, args);
  }

  opened(endpoint: Endpoint, method: 'bind' | 'connect', first: unknown, options: { alias?: string } = {}): void {
    const { address, spec } = endpoint;
    if (endpoint.closed) return;
    const own = key('endpoint', nameOf(endpoint));
    const isNew = options.alias === spec.alias && !this.#parts.has(endpoint);
    if (!isNew) {
      const alias = key('alias', nameOf(endpoint), options.alias ?? '');
      return this.#put(this.#part(endpoint, alias), method, [first, options]);
    }
    // This endpoint replaced one of the same name that the hooks will open again, so a replay closes that first.
    if (this.#preset.has(own)) this.#put(`undo ${own}`, 'close', [aliasOf(endpoint), { linger: 0 }]);
    this.#put(own, method, [first, method === 'bind' ? { ...options, addr: address!.addr } : options]);
    this.#presetTopics(endpoint);
  }

  subscribed(endpoint: Endpoint, handlers: [string, unknown][]): void {
    for (const [topic, handler] of handlers) {
      const part = this.#part(endpoint, key('topic', nameOf(endpoint), topic));
      this.#put(part, 'subscribe', [aliasOf(endpoint), { [topic]: handler }]);
    }
  }

  unsubscribed(endpoint: Endpoint, topic: string): void {
    if (!endpoint.address) return;
    const own = key('topic', nameOf(endpoint), topic);
    if (!this.#inProxyCall || !this.#preset.has(own)) {
      if (!this.#preset.has(own)) this.#parts.get(endpoint)?.delete(own);
      return this.#remove(own);
    }
    this.#put(own, 'unsubscribe', [aliasOf(endpoint), topic]);
  }

  closed(endpoint: Endpoint): void {
    if (!endpoint.address) return;
    for (const part of this.#parts.get(endpoint) ?? []) {
      this.#remove(part);
      this.#preset.delete(part);
    }
    this.#ended(key('endpoint', nameOf(endpoint)), 'close', [aliasOf(endpoint), { linger: 0 }]);
  }

  timerStarted(id: string): void {
    const saved = this.owner.scheduler.save(id);
    if (saved) this.#put(key('timer', id), RESTORE_TIMER, [saved]);
  }

  timerChanged(id: string): void {
    if (this.#kept.size === 0 && !this.#inProxyCall) return;
    if (!this.owner.scheduler.save(id)) this.#ended(key('timer', id), 'stopTimer', [id]);
    else if (this.#kept.has(key('timer', id))) this.timerStarted(id);
  }

  #presetTopics(endpoint: Endpoint): void {
    this.#parts.set(endpoint, new Set());
    for (const topic of endpoint.behavior.topics?.() ?? []) {
      this.#preset.add(this.#part(endpoint, key('topic', nameOf(endpoint), topic)));
    }
  }

  #part(endpoint: Endpoint, part: string): string {
    this.#parts.set(endpoint, (this.#parts.get(endpoint) ?? new Set<string>()).add(part));
    return part;
  }

  #ended(own: string, undo: string, args: unknown[]): void {
    this.#remove(own);
    if (this.#inProxyCall && this.#preset.has(own)) this.#put(`undo ${own}`, undo, args);
  }

  #put(own: string, method: string, args: unknown[]): void {
    const { title, control, log } = this.owner;
    try {
      const call = pack({ method, args: shipArguments(title, method, args) }, method);
      this.#kept.add(own);
      control.notify({ type: 'journal', key: own, call });
    } catch (error) {
      // A transferred port, for one, has no second copy.
      this.#remove(own);
      log.write('warning', `${own} will not be there after a restart: ${(error as Error).message}`);
    }
  }

  #remove(own: string): void {
    if (this.#kept.delete(own)) this.owner.control.notify({ type: 'journal', key: own, call: undefined });
  }
}
