// The callers and actors of a round of actors. They note each call's fate in shared memory, as in ledger.js.
import { setImmediate as nextTurn } from 'node:timers/promises';
import { threadId } from 'node:worker_threads';
import { Actor } from 'threadtroupe';
import { REFUSED, REJECTED, RESOLVED, shared, UNEXCUSED, UNSETTLED } from './ledger.js';
import { scramble } from './random.js';
import { measureThread } from './resources.js';

export const KEYS = 16;
const MOST_CALLS = 2 ** 19;
const MOST_CALLERS = 256;
const CALLS_AT_ONCE = 60;

/** These two texts hash to different threads out of two. A key is one of them, a colon, and a number. */
export const SIDES = ['left', 'right'];
export const placeBy = (key) => key.split(':')[0];

/** What only an actor can see, at the moment when it happens. */
export const BREACHES = ['two instances at once', 'two turns at once', 'calls out of order', 'a wrong answer'];
const [TWO_INSTANCES, TWO_TURNS, OUT_OF_ORDER, WRONG_ANSWER] = BREACHES.keys();

const OUTCOMES = { QUEUE_FULL: REFUSED, NOT_FOUND: REFUSED, STOPPED: REJECTED, CLOSED: REJECTED, AGENT_DIED: REJECTED };

export function createActorLedger(seed) {
  const perCall = (Type) => shared(Type, MOST_CALLS);
  return {
    seed,
    kind: `callee-${seed}`,
    flowing: shared(Int32Array, 1),
    /** Calls are numbered from 1. */
    calls: shared(Int32Array, 1),
    callers: shared(Int32Array, 1),
    activations: shared(Int32Array, 1),
    breaches: shared(Int32Array, BREACHES.length),
    send: perCall(Uint8Array),
    sentBy: perCall(Int32Array),
    begun: perCall(Uint8Array),
    finishedBy: perCall(Int32Array),
    /** For each key: the number of its latest instance, and its thread until it is deactivated. */
    instance: shared(Int32Array, KEYS),
    activeIn: shared(Int32Array, KEYS),
    /** For each caller and key: the call that began last. */
    latest: shared(Int32Array, MOST_CALLERS * KEYS),
  };
}

export const callsMade = ({ calls }) => Math.min(Atomics.load(calls, 0), MOST_CALLS - 1);

/** All that the seed decides about one call. */
export function planCall({ seed }, number) {
  const bits = scramble(Math.imul(seed, 0x9e3779b1) + number);
  const slot = bits % KEYS;
  return {
    slot,
    side: SIDES[slot % 2],
    oneway: (bits >>> 8) % 3 > 0,
    waits: (bits >>> 12) % 8 === 0,
    deactivates: (bits >>> 16) % 16 === 0,
  };
}

async function makeCall(ledger, callees, caller) {
  const number = Atomics.add(ledger.calls, 0, 1) + 1;
  if (number >= MOST_CALLS) return;
  const { slot, side, oneway } = planCall(ledger, number);
  const callee = callees.get(`${side}:${slot}`);
  ledger.sentBy[number] = threadId;
  ledger.send[number] = UNSETTLED;
  try {
    const answer = await (oneway ? callee.oneway : callee).take(number, caller);
    ledger.send[number] = RESOLVED;
    if (!oneway && answer !== -number) ledger.breaches[WRONG_ANSWER]++;
  } catch (error) {
    ledger.send[number] = OUTCOMES[error.code] ?? UNEXCUSED;
    if (ledger.send[number] === UNEXCUSED) console.error(error);
  }
}

/** Acts as one caller for as long as the ledger says so. */
export async function flow(ledger, callees) {
  const caller = Atomics.add(ledger.callers, 0, 1);
  while (Atomics.load(ledger.flowing, 0)) {
    await Promise.all(Array.from({ length: CALLS_AT_ONCE }, () => makeCall(ledger, callees, caller)));
    await nextTurn();
  }
}

export class Callee extends Actor {
  static module = import.meta.url;
  slot = Number(this.key.split(':')[1]);
  inTurn = false;

  onActivate() {
    const { activeIn, instance, activations, breaches } = this.ledger;
    if (activeIn[this.slot] === threadId) breaches[TWO_INSTANCES]++;
    activeIn[this.slot] = threadId;
    this.number = instance[this.slot] = Atomics.add(activations, 0, 1) + 1;
    return this.#turn(this.number % 2 === 0, () => {});
  }

  onDeactivate() {
    return this.#turn(this.number % 3 === 0, () => (this.ledger.activeIn[this.slot] = 0));
  }

  take(number, caller) {
    const { begun, latest, finishedBy, breaches } = this.ledger;
    const { waits, deactivates } = planCall(this.ledger, number);
    begun[number]++;
    if (latest[caller * KEYS + this.slot] > number) breaches[OUT_OF_ORDER]++;
    latest[caller * KEYS + this.slot] = number;
    if (deactivates) this.ctx.deactivate();
    return this.#turn(waits, () => ((finishedBy[number] = threadId), -number));
  }

  #turn(waits, finish) {
    const { instance, activeIn, breaches } = this.ledger;
    if (this.inTurn) breaches[TWO_TURNS]++;
    this.inTurn = true;
    const end = () => {
      if (instance[this.slot] !== this.number || activeIn[this.slot] !== threadId) breaches[TWO_INSTANCES]++;
      this.inTurn = false;
      return finish();
    };
    return waits ? nextTurn().then(end) : end();
  }
}

/** The host's hand in an actor thread. */
export class Deputy extends Actor {
  static module = import.meta.url;

  flow(ledger) {
    return flow(ledger, this.ctx.actors(ledger.kind));
  }

  /** Resolves when both threads have read what this one has sent. */
  async flush() {
    await this.ctx.actors('deputy').count();
  }

  thread() {
    return threadId;
  }

  exit() {
    process.exit(1);
  }

  throwLater() {
    setImmediate(() => {
      throw new Error('Thrown on purpose');
    });
  }

  measure() {
    return measureThread();
  }
}
