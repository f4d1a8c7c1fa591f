// The messaging of one thread: its endpoints and their connections, kept in step with the name server's notices, and
// the parts that they share.
import { AgentError, invalid, quote } from '../base/errors.js';
import { func } from '../base/options.js';
import { ignore } from '../base/promises.js';
import { hasDeferredSteps } from '../base/time-slices.js';
import { setImmediate } from '../base/timers.js';
import { packThrown } from '../codec/packed.js';
import type { Revive } from '../codec/serializer.js';
import { loadSerializer } from '../codec/serializers.js';
import { FrameEncoder } from '../link/frame.js';
import type { InFlightStore } from '../link/in-flight-store.js';
import { Poller } from '../link/poller.js';
import type { ThreadStatus } from '../link/thread-status.js';
import type { Job } from '../schedule/timer.js';
import type { Deadlines } from '../time/deadlines.js';
import { Mailbox, type MailboxOwner } from '../turns/mailbox.js';
import type { Tracer } from '../turns/tracer.js';
import { hasRealWork, type OnError, runGuarded, SENT, type Turn, TurnTracker } from '../turns/turn.js';
import { counterpartOf } from './address.js';
import { Connection } from './connection.js';
import { Endpoint } from './endpoint.js';
import { OpenStreams } from './open-streams.js';
import type { DeadLetter, DeadLetterReason, Ending, EndpointSpec, Notice, WiringApi } from './protocol.js';
import type { MessagingSettings } from './settings.js';

export type Handler = (...args: unknown[]) => unknown;

/** Calling a generator runs none of its code, so its message would vanish. */
export function checkedHandler(handler: unknown, what: string, replies = false): Handler {
  // By its tag, which a bound function keeps: `setMethod` binds what it installs.
  if (replies || !Object.prototype.toString.call(handler).endsWith('GeneratorFunction]')) return func(handler, what);
  throw invalid(`${what} cannot be a generator: there is nobody for its yield to reply to`);
}

/** The agent or the host whose endpoints these are. */
export interface RuntimeOwner {
  /** Checks a handler as the user gave it, and returns what runs it. Only one that `replies` may be a generator. */
  resolve(action: unknown, what: string, replies?: boolean): Handler;
  /** Deals with what a handler or job threw. A puller or subscriber says which message it had. Never throws. */
  handleError(error: unknown, source: string, message?: unknown): Turn;
  warn(message: string): void;
  reportDeadLetter(deadLetter: DeadLetter): void;
  revive: Revive;
}

type KeptParts = 'name' | 'title' | 'settings' | 'owner' | 'wiring' | 'deadlines' | 'status' | 'inFlight' | 'tracer';

export interface RuntimeParts extends Pick<MessagingRuntime, KeptParts> {
  /** What to track of each turn: its start, for `turnTimeout`, and its waits, for a virtual clock. */
  tracking: { time: boolean; waits: boolean };
  /** Whether the thread may spin or block for a moment while it waits for a peer. */
  ownsThread: boolean;
  /** Passes the notices that have been posted to `onNotice`. */
  readNotices: () => void;
}

/** A loop of awaited sends lets the event loop turn after this many bytes, each send counting for some more. */
const BYTES_BETWEEN_PAUSES = 256 * 1024;
const BYTES_PER_SEND = 64;
/** How often a closed endpoint checks whether its last frames have left. */
const LINGER_POLL_MS = 5;

export class MessagingRuntime implements MailboxOwner {
  readonly name: string;
  readonly quotedName: string;
  readonly title: string;
  readonly settings: MessagingSettings;
  readonly owner: RuntimeOwner;
  readonly wiring: WiringApi;
  readonly deadlines: Deadlines;
  readonly status: ThreadStatus;
  readonly inFlight: InFlightStore;
  readonly tracer: Tracer | undefined;
  readonly poller: Poller;
  readonly turns: TurnTracker;
  readonly encoder = new FrameEncoder();
  readonly endpoints = new Map<number, Endpoint>();
  readonly streams = new OpenStreams();
  /** Grows with each frame written or taken and each notice: if it stands still everywhere, nothing is moving. */
  progress = 0;
  /** How many frames have left after waiting for room. */
  delayedSends = 0;
  openRequests = 0;
  /** Whether a message that waits for room is a dead letter if the thread dies. Actors seldom await a oneway call. */
  accountsForUnsent = false;
  /** Calls to actors in a cluster that have not settled. Each may have to be sent again, so a shutdown waits for it. */
  routedCalls = 0;
  /** Replies that have come and wait for their `recv` or their handler. */
  unreadReplies = 0;
  readonly #connections = new Map<number, Connection>();
  readonly #readNotices: () => void;
  readonly #ownsThread: boolean;
  readonly #virtualTime: boolean;
  #notices: number | undefined;
  #endpointIds = 0;
  #bytesSincePause = 0;

  constructor(parts: RuntimeParts) {
    ({ name: this.name, title: this.title, settings: this.settings, owner: this.owner } = parts);
    ({ wiring: this.wiring, deadlines: this.deadlines, status: this.status, inFlight: this.inFlight } = parts);
    this.quotedName = quote(parts.name);
    this.tracer = parts.tracer;
    this.#readNotices = parts.readNotices;
    this.#ownsThread = parts.ownsThread;
    this.#virtualTime = parts.tracking.waits;
    this.poller = new Poller(parts.ownsThread ? parts.status : undefined);
    this.turns = new TurnTracker(parts.name, parts.status, parts.tracking, parts.ownsThread);
  }

  mailbox(concurrency: number): Mailbox {
    return new Mailbox(this, concurrency);
  }

  /** Makes an endpoint to `open`. Give it its behavior in between, so that a bad handler is refused before it opens. */
  create(spec: Pick<EndpointSpec, 'kind'> & Partial<EndpointSpec>, mailbox: Mailbox, label?: string): Endpoint {
    const defaults = { alias: undefined, transport: 'inproc', serializer: 'structured', flowControl: {} } as const;
    return new Endpoint(this, { ...defaults, topics: [], ...spec, id: ++this.#endpointIds }, mailbox, label);
  }

  async open(endpoint: Endpoint): Promise<void> {
    const { spec, behavior } = endpoint;
    this.endpoints.set(spec.id, endpoint);
    try {
      if (spec.serializer === 'superjson') await loadSerializer(spec.serializer);
      if (endpoint.closed) throw new AgentError('CLOSED', `${endpoint.title} was closed before it had opened`);
      const bound = await this.wiring.open({ ...spec, topics: behavior.topics?.() ?? [] });
      endpoint.address = spec.peer ? counterpartOf(bound) : bound;
      endpoint.peersChanged();
    } catch (error) {
      endpoint.closed = true;
      this.endpoints.delete(spec.id);
      endpoint.outbox.clear((sender) => sender.failed(error));
      throw error;
    }
  }

  /** Stops reading now. Frames that wait for room, and answers still owed, get `linger` milliseconds more. */
  async close(endpoint: Endpoint, ending: Ending, linger: number): Promise<void> {
    if (endpoint.closed) return;
    endpoint.closed = true;
    const why = ending === 'closed' ? 'the endpoint was closed' : 'its owner stopped';
    endpoint.abandonRequests(why);
    const closing = this.wiring.close(endpoint.spec.id, ending, linger);
    const { clock } = this.deadlines;
    const until = clock.monotonic() + linger;
    const release = (): void => {
      // `closeAll` may have released the endpoint meanwhile.
      if (!this.endpoints.has(endpoint.spec.id)) return;
      for (const { outbox } of [endpoint, ...endpoint.connections]) outbox.flush();
      const busy = endpoint.unsent > 0 || endpoint.connections.some(({ unanswered }) => unanswered > 0);
      if (!busy || clock.monotonic() >= until) this.#release(endpoint, why);
      else this.deadlines.at(Math.min(until, clock.monotonic() + LINGER_POLL_MS), release);
    };
    release();
    await closing;
  }

  /** Ends every endpoint at once, those that linger too. Resolves when the name server knows. */
  async closeAll(ending: Ending, except: Endpoint[] = []): Promise<void> {
    const ended = [...this.endpoints.values()].filter((endpoint) => !except.includes(endpoint));
    const closing = ended.map((endpoint) => this.close(endpoint, ending, this.settings.linger));
    for (const endpoint of ended) this.#release(endpoint, 'its owner stopped');
    await Promise.allSettled(closing);
  }

  /** Catches up with the name server, so that a peer whose `connect` has resolved is known before the next send. */
  syncNotices(): boolean {
    const { notices } = this.status;
    if (notices === this.#notices) return false;
    this.#notices = notices;
    this.#readNotices();
    return true;
  }

  onNotice(notice: Notice): void {
    if (notice.type !== 'buffers') this.progress++;
    let connection = this.#connections.get(notice.link);
    if (notice.type === 'link') {
      const endpoint = this.endpoints.get(notice.endpoint);
      if (!endpoint) return notice.peerThread?.port.close();
      if (!connection) {
        connection = new Connection(endpoint, notice);
        this.#connections.set(connection.id, connection);
        endpoint.connections = [...endpoint.connections, connection];
      }
      connection.link.setPeerThread(notice.peerThread);
      endpoint.behavior.subscriptions?.set(connection, notice.topics);
    }
    if (!connection) return;
    if ('inbound' in notice) connection.link.update(notice.inbound, notice.outbound);
    if ('peer' in notice) connection.update(notice.peer);
    else if (notice.type === 'buffers') connection.poll();
    else if (connection.accepting) connection.endpoint.behavior.subscriptions?.change(connection, notice.change);
  }

  /** Forgets a connection whose peer has gone and whose ring is empty. */
  unlink(connection: Connection): void {
    const { endpoint } = connection;
    this.#dispose(connection);
    endpoint.connections = endpoint.connections.filter((other) => other !== connection);
    this.wiring.unlink(connection.id).catch(ignore);
    endpoint.peersChanged();
  }

  pollConnections(): void {
    this.syncNotices();
    for (const connection of this.#connections.values()) connection.poll();
  }

  runJob(job: Job): Turn {
    const { status, tracer } = this;
    const onError: OnError = (error) => this.owner.handleError(error, job.source);
    const run = (): Turn => runGuarded(() => job.run(), onError);
    status.activity = job.source;
    // A job without a context is nobody's call, whichever context happened to wake the thread.
    const turn = tracer ? tracer.run(job.traced, run, { agent: this.name, source: job.source }) : run();
    if (turn) return turn.then(() => (status.activity = ''));
    status.activity = '';
    return undefined;
  }

  /** What a send of this many bytes returns once it has found room: now and then, a wait for the event loop. */
  afterSend(bytes: number): Promise<void> {
    if ((this.#bytesSincePause += BYTES_PER_SEND + bytes) < BYTES_BETWEEN_PAUSES) return SENT;
    this.#bytesSincePause = 0;
    return new Promise((resolve) => setImmediate(resolve));
  }

  checkOpenRequests(endpoint: Endpoint, extra = 0): void {
    const limit = this.settings.limits.openRequests;
    if (this.openRequests + this.unreadReplies + extra <= limit) return;
    throw new AgentError(
      'LIMIT',
      `${endpoint.title}: ${this.quotedName} has ${limit} requests open, which is limits.openRequests. ` +
        'Await replies before asking more, or raise the limit',
    );
  }

  /** Reports a frame that is in flight as a dead letter: by default, the one that was just taken. */
  deadLetter(message: unknown, reason: DeadLetterReason, at = this.inFlight.latest): void {
    const frameId = this.inFlight.frameIdAt(at);
    this.owner.reportDeadLetter({ message: packThrown(message), reason, frameId });
  }

  /** Sends that wait for room. */
  get unsent(): number {
    let count = 0;
    for (const endpoint of this.endpoints.values()) count += endpoint.unsent;
    return count;
  }

  /** Whether a requester waits for a suspended response that may still come. Virtual time alone brings none. */
  get owesSuspended(): boolean {
    for (const { suspended } of this.#connections.values()) {
      if (suspended > 0) return !this.#virtualTime || hasRealWork();
    }
    return false;
  }

  /**
   * What keeps this thread from being idle, if anything. `exact` is for the test kit, which tracks waits: a turn that
   * waits for a peer or the clock then counts as idle. Otherwise every turn and suspended response counts as work.
   */
  busyWith(exact: boolean): string | undefined {
    this.pollConnections();
    if (hasDeferredSteps()) return 'reporting failures';
    for (const { mailbox } of this.endpoints.values()) {
      if (mailbox.ready) return 'messages or timers that keep coming';
      if (!exact && mailbox.active > mailbox.exempt) return 'a turn';
    }
    if ((this.deadlines.next() ?? Infinity) <= this.deadlines.clock.monotonic()) return 'timers that keep coming due';
    if (!exact && this.routedCalls > 0) return 'calls to actors in the cluster';
    if (!exact) return this.owesSuspended ? 'a suspended response' : undefined;
    // File and network requests end by themselves, so they are waited for even outside a turn.
    const io = this.#ownsThread && process.getActiveResourcesInfo().some((type) => /Req|Connect/.test(type));
    return this.turns.working() ?? (io ? 'file or network requests' : undefined);
  }

  #release(endpoint: Endpoint, why: string): void {
    if (!this.endpoints.delete(endpoint.spec.id)) return;
    endpoint.abandonSends(why);
    for (const connection of endpoint.connections) this.#dispose(connection);
    this.wiring.release(endpoint.spec.id).catch(ignore);
  }

  #dispose(connection: Connection): void {
    connection.dispose();
    this.#connections.delete(connection.id);
  }
}
