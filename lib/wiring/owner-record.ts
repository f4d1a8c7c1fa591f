// The endpoints of one owner, which is an agent (through all its threads) or the host, as the name server knows them.
// It serves the thread's calls to open and close them, and accounts for their messages when the thread ends.
import { AgentError, quote } from '../base/errors.js';
import { ignore } from '../base/promises.js';
import { noteDiscarded } from '../base/shared-memory-gc.js';
import { afterDeferredSteps, inSlices } from '../base/time-slices.js';
import { unpack } from '../codec/packed.js';
import { loadSerializer } from '../codec/serializers.js';
import { LENGTH, MUST_DELIVER, WAITING } from '../link/frame.js';
import { InFlightStore, UNSENT } from '../link/in-flight-store.js';
import { ThreadStatus } from '../link/thread-status.js';
import type { InternalAddress } from '../messaging/address.js';
import type { DeadLetter, DeadLetterReason, Ending, EndpointSpec, Notice, WiringApi } from '../messaging/protocol.js';
import type { Limits, MessagingSettings } from '../messaging/settings.js';
import { methodNamedIn } from '../messaging/connection.js';
import type { ActorCall } from '../proxy/actor-kind.js';
import { shownMethod } from '../proxy/actor-router.js';
import type { AddressEntry } from './address-table.js';
import { EndpointRecord } from './endpoint-record.js';
import type { LinkSide } from './link-side.js';
import { SuspendedEndpoints } from './suspended-endpoints.js';
import type { WiringContext } from './wiring-context.js';

const LAST_LINK_ID = 2 ** 31 - 1;
/** A running thread's call is decoded only for its method's name, which is not worth holding up the host for. */
const LARGEST_CALL_READ = 256 * 1024;

function methodShownFor(message: unknown): string | undefined {
  const method = methodNamedIn(message);
  return method && shownMethod(method, (message as ActorCall).args);
}

/** The thread may be running, and reuse the block for a user's message meanwhile. Then nothing that was read is shown. */
function describeCall(inFlight: InFlightStore, at: number, link: number, withKey: boolean): string {
  const id = inFlight.frameIdAt(at);
  const readable = id.startsWith(`${link} `) && inFlight.words[at + LENGTH] <= LARGEST_CALL_READ;
  const call = readable ? (inFlight.tryRead(at, ignore)?.message as Partial<ActorCall> | undefined) : undefined;
  const method = methodShownFor(call);
  if (typeof method !== 'string' || inFlight.frameIdAt(at) !== id) return 'a call';
  const { kind, key } = call!;
  if (kind === undefined) return `call ${method}()`;
  return `call ${method}() of ${withKey ? `actor ${quote(key)}` : 'an actor'} of kind ${quote(kind)}`;
}

export class OwnerRecord {
  readonly name: string;
  readonly nameServer: WiringContext;
  readonly limits: Limits;
  /** By the id of their link. */
  readonly sides = new Map<number, LinkSide>();
  /** The status of the present thread. */
  status = new ThreadStatus();
  /** The record of the agent that started this one. */
  parent: OwnerRecord | undefined;
  onStopped = ignore;
  /** Whom a dead letter names as its agent. */
  recipientOf = (_message: unknown): string => this.name;
  /** Whether the agent has crashed, and its restart waits for the children of the dead thread to end. */
  waitsForChildren = false;
  #inFlight = InFlightStore.allocate();
  /** Starts just short of wrapping, so that a fault in that shows at once. */
  #lastLinkId = LAST_LINK_ID - 3;
  deadLetters = 0;
  /** How many reports of its dead letters wait for a time slice. That of a ring counts as one. */
  pendingReports = 0;
  /** Whether `stop()` has closed its endpoints. */
  stopped = false;
  readonly #linger: number;
  readonly #postNotice: (notice: Notice) => void;
  readonly #open = new Map<number, EndpointRecord>();
  readonly #suspended = new SuspendedEndpoints<EndpointRecord>();
  /** The frame that the thread last reported as a dead letter. It may still be in flight when the thread dies. */
  #lastReported: string | undefined;
  /** The endpoints that the restart in progress has opened again. */
  readonly #reclaimed = new Set<EndpointRecord>();

  constructor(name: string, nameServer: WiringContext, settings: MessagingSettings, notify: (notice: Notice) => void) {
    this.name = name;
    this.nameServer = nameServer;
    this.limits = settings.limits;
    this.#linger = settings.linger;
    this.#postNotice = notify;
  }

  /** Each call has its effect before it returns, so calls take effect in the order in which they were made. */
  readonly wiring: WiringApi = {
    open: async (spec): Promise<InternalAddress> => {
      const reclaimed = this.#reclaim(spec);
      const endpoint = reclaimed ?? this.#createEndpoint(spec);
      this.#open.set(spec.id, endpoint);
      try {
        await endpoint.gatewayOpened;
        if (!reclaimed || spec.topics.length > 0) await endpoint.propagateTopics?.();
        // This thread needs the serializer too, to decode dead letters.
        if (spec.serializer === 'superjson') await loadSerializer(spec.serializer);
        return endpoint.address;
      } catch (error) {
        if (this.#open.get(spec.id) === endpoint) this.#open.delete(spec.id);
        endpoint.close('closed', 0);
        endpoint.release();
        throw error;
      }
    },
    changeTopics: async (id, change) => this.#open.get(id)?.changeTopics(change),
    close: async (id, ending, linger) => {
      if (ending === 'stopped' && !this.stopped) {
        this.stopped = true;
        this.onStopped();
      }
      if (linger === 0 && this.#suspendReclaimed(id)) return;
      this.#open.get(id)?.close(ending, linger);
      // In a shutdown the thread must end in time, and its supervisor waits for them.
      if (ending !== 'shutdown') await this.deadLettersReported();
    },
    release: async (id) => {
      this.#open.get(id)?.release();
      this.#open.delete(id);
    },
    unlink: async (link) => this.sides.get(link)?.detach(),
  };

  get endpoints(): EndpointRecord[] {
    return [...this.#open.values(), ...this.#suspended.all];
  }

  /** The memory of its thread's `InFlightStore`. */
  get inFlight(): SharedArrayBuffer {
    return this.#inFlight;
  }

  set inFlight(memory: SharedArrayBuffer) {
    noteDiscarded(this.#inFlight.byteLength);
    this.#inFlight = memory;
  }

  descendsFrom(other: OwnerRecord): boolean {
    return this.parent === other || !!this.parent?.descendsFrom(other);
  }

  /** Never 0, which marks a free block in an `InFlightStore`. */
  freeLinkId(): number {
    do this.#lastLinkId = (this.#lastLinkId % LAST_LINK_ID) + 1;
    while (this.sides.has(this.#lastLinkId));
    return this.#lastLinkId;
  }

  notify(notice: Notice): void {
    this.#postNotice(notice);
    this.status.countNotice();
  }

  reportDeadLetter(message: unknown, reason: DeadLetterReason): void {
    this.deadLetters++;
    this.nameServer.reporter.deadLetter({ agent: this.recipientOf(message), message, reason });
  }

  /** Slices may hold any amount of others' work, so this waits only if some of it is this owner's. */
  async deadLettersReported(): Promise<void> {
    if (this.pendingReports > 0) await afterDeferredSteps();
  }

  /** Reports a dead letter that its thread has found. */
  reportFromThread(deadLetter: DeadLetter): void {
    const message = unpack(deadLetter.message, this.nameServer.revive);
    if ('frameId' in deadLetter) this.#lastReported = deadLetter.frameId;
    if (!('link' in deadLetter)) return this.reportDeadLetter(message, deadLetter.reason);
    const receiver = this.sides.get(deadLetter.link)?.other;
    const reason = receiver?.loss?.ending ?? deadLetter.reason;
    const owner = receiver?.owner;
    // The messages that were ahead of it in the ring may still be being reported, in slices too.
    this.pendingReports++;
    inSlices(() => {
      this.pendingReports--;
      if (owner) owner.reportDeadLetter(message, reason);
      else this.nameServer.reporter.deadLetter({ agent: deadLetter.agent, message, reason });
    });
  }

  /** What its thread is in the middle of, read from shared memory. `detail` says the most that it may show. */
  handling(detail: 'names' | 'keys' | 'contents' = 'contents'): string | undefined {
    const inFlight = new InFlightStore(this.inFlight);
    const labels = [this.status.activity].filter(Boolean);
    for (const { at, link } of inFlight.unfinished()) {
      if (link === UNSENT || inFlight.flags(at) & WAITING) continue;
      if (labels.length === 3) return `${labels.join(', ')} and more`;
      const spec = this.sides.get(link)?.endpoint?.spec;
      const isCall = spec?.kind === 'SERVE';
      const frame = detail === 'contents' ? inFlight.tryRead(at, this.nameServer.revive) : undefined;
      if (isCall && detail !== 'contents') labels.push(describeCall(inFlight, at, link, detail === 'keys'));
      else if (isCall) labels.push(`call ${methodShownFor(frame?.message) ?? ''}()`);
      else {
        const alias = spec?.alias === undefined ? '' : ` ${quote(spec.alias)}`;
        labels.push(`${spec?.kind ?? 'a'} handler${alias}${frame ? ` with ${quote(frame.message)}` : ''}`);
      }
    }
    return labels.join(', ') || undefined;
  }

  /** The thread has crashed and will be restarted. Messages in flight become dead letters, and the rest wait. */
  suspend(): void {
    this.#reportInFlight('crashed');
    this.waitsForChildren = true;
    const toEnd: EndpointRecord[] = [];
    for (const endpoint of this.#takeEndpoints()) {
      // A CALL endpoint is not kept: those who waited for its replies died with the thread.
      if (endpoint.state === 'closing' || endpoint.spec.kind === 'CALL') toEnd.push(endpoint);
      else this.#suspendEndpoint(endpoint);
    }
    this.#closeAndRelease(toEnd, 'crashed');
  }

  /** The restart is complete: closes the endpoints that the new thread has not opened again. */
  resume(): void {
    this.#reclaimed.clear();
    this.#closeAndRelease(this.#suspended.drain(), 'crashed');
    for (const endpoint of this.#open.values()) endpoint.resume();
  }

  /** The owner's last thread has ended. */
  end(ending: Ending): void {
    this.#reportInFlight(ending);
    this.#closeAndRelease(this.#takeEndpoints(), ending);
  }

  #takeEndpoints(): EndpointRecord[] {
    const endpoints = [...this.#open.values(), ...this.#suspended.drain()];
    this.#open.clear();
    return endpoints;
  }

  #closeAndRelease(endpoints: EndpointRecord[], ending: Ending): void {
    for (const endpoint of endpoints) endpoint.close(ending, this.#linger);
    for (const endpoint of endpoints) endpoint.release();
  }

  #reportInFlight(ending: Ending): void {
    const inFlight = new InFlightStore(this.inFlight);
    for (const { at } of inFlight.unfinished()) {
      if (!(inFlight.flags(at) & MUST_DELIVER) || inFlight.frameIdAt(at) === this.#lastReported) continue;
      this.reportDeadLetter(inFlight.tryRead(at, this.nameServer.revive)?.message, ending);
    }
    this.inFlight = InFlightStore.allocate();
  }

  #createEndpoint(spec: EndpointSpec): EndpointRecord {
    const { gateways, addresses, cluster } = this.nameServer;
    const gateway = gateways.find((each) => each.serves(spec));
    const entry = gateway ? addresses.generate((spec.peer ?? spec).kind) : this.#entryOf(spec);
    const endpoint = new EndpointRecord(this, spec, entry);
    endpoint.remote = !!gateway && gateway === cluster;
    if (cluster && spec.kind !== 'CALL') endpoint.propagateTopics = () => cluster.propagate(endpoint);
    endpoint.linkToPeers();
    endpoint.gatewayOpened = gateway?.open(endpoint).then((address) => (endpoint.externalAddress = address));
    return endpoint;
  }

  #entryOf({ peer, kind, addr }: EndpointSpec): AddressEntry {
    const { addresses } = this.nameServer;
    if (!peer) {
      const entry = addr === undefined ? addresses.generate(kind) : addresses.at(kind, addr);
      if (!entry.binder || entry.binder.state === 'closing') return entry;
      const problem = `${quote(entry.binder.owner.name)} has bound a ${kind} at ${quote(addr)}`;
      throw new AgentError('NAME_TAKEN', `${quote(this.name)} cannot bind: ${problem}; choose another addr`);
    }
    const nameServer = this.nameServer.nameServerAt(peer);
    if (nameServer) return nameServer.addresses.at(peer.kind, peer.addr);
    // With nobody bound at the address, the call fails like any other to an agent that has ended.
    if (kind === 'CALL') return addresses.generate(peer.kind);
    throw new AgentError(
      'NOT_FOUND',
      `${quote(this.name)} cannot connect: the name server of that ${peer.kind} address has shut down, or is in ` +
        'another process. Get a new address, or join both to one cluster with the nats option',
    );
  }

  /** Reopens what an earlier thread had opened in the same way. */
  #reclaim(spec: EndpointSpec): EndpointRecord | undefined {
    const endpoint = this.#suspended.take(spec);
    endpoint?.reopen(spec);
    if (endpoint) this.#reclaimed.add(endpoint);
    return endpoint;
  }

  /** A replay may close a hook's endpoint and open another at its address. The messages must wait for that one. */
  #suspendReclaimed(id: number): boolean {
    const endpoint = this.#open.get(id);
    if (!endpoint || !this.#reclaimed.delete(endpoint)) return false;
    this.#open.delete(id);
    this.#suspendEndpoint(endpoint);
    return true;
  }

  #suspendEndpoint(endpoint: EndpointRecord): void {
    this.#suspended.add(endpoint);
    endpoint.suspend();
  }
}
