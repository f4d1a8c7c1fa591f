// Delivers the oneway calls that one thread's actors of a kind have committed. A message stays in the store until its
// receiver's commit consumes it, so it can be delivered any number of times and takes effect once.
import type { MessageCall } from '../actor/durability.js';
import type { HostedKind } from '../actor/hosted-kind.js';
import { AgentError, summarize } from '../base/errors.js';
import { describeActor } from '../proxy/actor-kind.js';
import type { ActorId, PendingMessage, Store } from '../store/store.js';
import type { Deadline } from '../time/deadlines.js';
import { inTurn } from './in-turn.js';
import type { StoredValues } from './stored-values.js';

/** The messages from one actor to another, in order. All are sent at once, until one fails. */
interface Lane {
  readonly id: string;
  readonly messages: Map<string, PendingMessage>;
  /** The id of the one that was sent last, until that has been consumed. */
  last: string | undefined;
  inFlight: number;
  /** Failed tries in a row. While there are any, only the first message is sent. */
  failures: number;
  problem: unknown;
  retry: Deadline | undefined;
}

/** The most that one thread's actors of a kind may have committed and not had consumed. */
const MOST_PENDING = 1_000_000;
/** The first retry comes at once, since the link to a thread that restarts holds calls. The others back off. */
const RETRY_MS = 25;
const LONGEST_RETRY_MS = 30_000;
/** A lane that has failed this often, which takes about 13 s, is named in a warning. */
const WARN_AT_FAILURES = 10;

const laneId = (from: string, to: ActorId): string => JSON.stringify([from, to.kind, to.key]);

export class MessageSender {
  readonly #lanes = new Map<string, Lane>();
  #pending = 0;
  #closed = false;

  constructor(
    private readonly kind: HostedKind,
    private readonly store: Store,
    private readonly values: StoredValues,
  ) {}

  /** Throws if the actor, whose turn has made `uncommitted` oneway calls already, may not make one more to `to`. */
  checkRoom(from: string, to: ActorId, uncommitted: number, maxQueue: number): void {
    const waiting = this.#lanes.size > 0 ? (this.#lanes.get(laneId(from, to))?.messages.size ?? 0) : 0;
    if (waiting < maxQueue && this.#pending + uncommitted < MOST_PENDING) return;
    const problem =
      waiting < maxQueue
        ? `${MOST_PENDING} oneway calls of its kind wait in its thread`
        : `${waiting} of its oneway calls wait for ${describeActor(to.kind, to.key)}, which is maxQueue`;
    throw new AgentError('QUEUE_FULL', `Actor ${describeActor(this.kind.name, from)} cannot make a call: ${problem}`);
  }

  /** `again`: it was found in the store, and an earlier thread may have delivered it. */
  add(message: PendingMessage, again: boolean): void {
    if (this.#closed) return;
    const id = laneId(message.from.key, message.to);
    let lane = this.#lanes.get(id);
    if (!lane) {
      lane = {
        id,
        messages: new Map(),
        last: undefined,
        inFlight: 0,
        failures: 0,
        problem: undefined,
        retry: undefined,
      };
      this.#lanes.set(id, lane);
    }
    if (lane.messages.has(message.id)) return;
    lane.messages.set(message.id, message);
    this.#pending++;
    if (lane.failures === 0) this.#deliver(lane, message, again);
  }

  /** Cuts every backoff short, since the kind that a lane waits for may have started. */
  retryNow(): void {
    for (const lane of this.#lanes.values()) if (lane.retry) this.#retry(lane);
  }

  close(): void {
    this.#closed = true;
    for (const { retry } of this.#lanes.values()) retry?.cancel();
    this.#lanes.clear();
  }

  #deliver(lane: Lane, message: PendingMessage, again: boolean, isRetry = false): void {
    const previous = lane.last;
    lane.last = message.id;
    lane.inFlight++;
    this.#call(message, previous, again).then(
      () => {
        lane.messages.delete(message.id);
        this.#pending--;
        if (lane.last === message.id) lane.last = undefined;
        if (isRetry) this.#resume(lane);
        this.#landed(lane);
      },
      (error: unknown) => {
        if (isRetry || lane.failures === 0) [lane.failures, lane.problem] = [lane.failures + 1, error];
        this.#landed(lane);
      },
    );
  }

  async #call({ id, to, method, args }: PendingMessage, previous: string | undefined, again: boolean): Promise<void> {
    const { directory } = this.kind.thread;
    const call: MessageCall = { id, previous, again, method, args: this.values.decode(args) as unknown[] };
    // No timeout: the call would still run, and its retry would only wait behind it.
    const consumed = await directory.router.deliver({ ...directory.routeTo(to.kind), settings: {} }, to.key, call);
    if (!consumed || this.kind.share) await inTurn(this.kind, 'a commit', () => this.store.acknowledge(id));
  }

  #resume(lane: Lane): void {
    lane.failures = 0;
    if (!this.#closed) for (const message of lane.messages.values()) this.#deliver(lane, message, true);
  }

  #landed(lane: Lane): void {
    if (--lane.inFlight > 0 || this.#closed) return;
    if (lane.messages.size === 0) return void this.#lanes.delete(lane.id);
    const { thread, runtime } = this.kind;
    if (thread.lifecycle.timersPaused) return;
    if (lane.failures === WARN_AT_FAILURES) this.#warn(lane);
    const wait = lane.failures === 1 ? 0 : Math.min(RETRY_MS * 2 ** (lane.failures - 2), LONGEST_RETRY_MS);
    lane.retry = runtime.deadlines.after(wait, () => this.#retry(lane));
  }

  #retry(lane: Lane): void {
    lane.retry?.cancel();
    lane.retry = lane.last = undefined;
    const [first] = lane.messages.values();
    this.#deliver(lane, first, true, true);
  }

  #warn({ messages, problem }: Lane): void {
    const [{ from, to, method }] = messages.values();
    const call = `${method}() from ${describeActor(from.kind, from.key)} to ${describeActor(to.kind, to.key)}`;
    this.kind.thread.warn(
      `The committed call ${call} is kept, and tried again until it is handled: ${summarize(problem)}`,
    );
  }
}
