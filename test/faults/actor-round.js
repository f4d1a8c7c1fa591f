// One round of actors: the host and actors of both threads call a kind whose actors come and go, threads crash, the
// kind or the name server shuts down, and each call is audited. The seed fixes the calls and the faults.
import { setTimeout as pause } from 'node:timers/promises';
import {
  BREACHES,
  Callee,
  callsMade,
  createActorLedger,
  Deputy,
  flow,
  placeBy,
  planCall,
  SIDES,
} from './actor-traffic.js';
import { DRAIN_TIMEOUT, SHORT_TIMEOUT, workers } from './faults.js';
import { REFUSED, REJECTED, RESOLVED, UNEXCUSED, UNSETTLED } from './ledger.js';
import { Random } from './random.js';
import { inTime, until } from './waiting.js';

/** The calls that are made before each fault and before the end: this many, and up to as many again. */
const CALLS_BETWEEN_FAULTS = 700;

const CRASHES = {
  'actor thread terminated': (_deputy, thread) => workers.get(thread).terminate(),
  'exit in an actor': (deputy) => deputy.oneway.exit(),
  'uncaught error in an actor': (deputy) => deputy.oneway.throwLater(),
};

/** On a lasting name server, this side's thread never crashes, so that a leak in it would add up. */
export const SPARED_SIDE = SIDES[0];

export const runDeputies = (ns) => ns.runActors('deputy', { base: Deputy, placeBy });

export class ActorRound {
  #ns;
  #lasting;
  #random;
  #ledger;
  #problems = [];
  #faults = {};
  /** The reasons of each call's dead letters. */
  #letters = new Map();
  #sideOf = new Map();
  /** The threads that crashed, or that a shutdown may have killed. */
  #cutShort = new Set();

  /** `ns` has two actor threads and the deputies. Unless it is `lasting`, the round shuts it down. */
  constructor(ns, { seed, lasting }) {
    [this.#ns, this.#lasting] = [ns, lasting];
    [this.#random, this.#ledger] = [new Random(~seed), createActorLedger(seed)];
  }

  async run() {
    const listeners = Object.entries({
      agentError: ({ agent, source, error }) => this.#problems.push(`${agent}: ${source}: ${error?.stack}`),
      deadLetter: ({ message, reason }) => {
        const [number] = message.method === 'take' ? message.args : [];
        if (number) this.#letters.set(number, [...(this.#letters.get(number) ?? []), reason]);
      },
    });
    for (const [event, listener] of listeners) this.#ns.on(event, listener);
    try {
      await inTime(this.#play(), () => `actors: ${JSON.stringify([this.#faults, this.#ns.stats().actors])}`);
      return { faults: this.#faults, ...this.#audit() };
    } catch (error) {
      return { faults: this.#faults, problems: [...this.#problems.slice(0, 10), error.stack] };
    } finally {
      for (const [event, listener] of listeners) this.#ns.off(event, listener);
    }
  }

  async #play() {
    const [ns, ledger, random] = [this.#ns, this.#ledger, this.#random];
    const deputies = await ns.actors('deputy');
    const limits = { idleTimeout: random.pick([1, 10, Infinity]), maxQueue: random.pick([8, 10_000]) };
    const callees = await ns.runActors(ledger.kind, { base: Callee, attributes: { ledger }, placeBy, ...limits });
    const threads = {};
    const flows = [];
    const join = async (side) => {
      this.#sideOf.set((threads[side] = await deputies.get(`${side}:0`).thread()), side);
      const thread = threads[side];
      for (const key of [`${side}:1`, `${side}:2`]) {
        const flowing = deputies.get(key).with({ timeout: Infinity }).flow(ledger);
        flows.push(flowing.catch((error) => this.#cutShort.has(thread) || this.#problems.push(error.stack)));
      }
    };
    const moreCalls = () => {
      const wanted = Atomics.load(ledger.calls, 0) + CALLS_BETWEEN_FAULTS + random.below(CALLS_BETWEEN_FAULTS);
      return until(
        () => Atomics.load(ledger.calls, 0) >= wanted,
        () => 'calls to actors have stopped',
      );
    };

    Atomics.store(ledger.flowing, 0, 1);
    await Promise.all(SIDES.map(join));
    flows.push(flow(ledger, callees));
    for (let left = random.pick([1, 1, 2]); left > 0; left--) {
      await moreCalls();
      const side = random.pick(SIDES.filter((each) => !this.#lasting || each !== SPARED_SIDE));
      const [name, crash] = random.pick(Object.entries(CRASHES));
      this.#count(name);
      this.#cutShort.add(threads[side]);
      const restarted = new Promise((resolve) => ns.once('restart', resolve));
      await Promise.all([restarted, crash(deputies.get(`${side}:0`), threads[side])]);
      await join(side);
    }
    await moreCalls();
    await this.#end(callees, Object.values(threads));
    await Promise.all(flows);
    // Calls that were on their way when the kind ended are read by now, and dead letters are reported a few at a time.
    if (this.#lasting) await Promise.all(SIDES.map((side) => deputies.get(`${side}:0`).flush()));
    for (let reported; reported !== (reported = ns.stats().deadLetters);) await pause(20);
  }

  async #end(callees, threads) {
    const ending = this.#lasting ? 'kind shutdown' : this.#random.pick(['actors drained', 'actors cut off']);
    const stopFlowing = () => Atomics.store(this.#ledger.flowing, 0, 0);
    this.#count(ending);
    // What the callers have begun is still under way.
    if (ending !== 'actors cut off') stopFlowing();
    if (ending === 'kind shutdown') await callees.shutdown(DRAIN_TIMEOUT);
    else if (ending === 'actors drained') {
      const { forced } = await this.#ns.shutdown(DRAIN_TIMEOUT);
      if (forced.length > 0) this.#problems.push(`The shutdown had to kill ${forced.join(', ')}`);
    } else {
      for (const thread of threads) this.#cutShort.add(thread);
      await this.#ns.shutdown(SHORT_TIMEOUT);
    }
    stopFlowing();
  }

  #count(fault) {
    this.#faults[fault] = (this.#faults[fault] ?? 0) + 1;
  }

  #audit() {
    const ledger = this.#ledger;
    const found = new Map();
    const doubts = new Set();
    let handled = 0;
    for (let number = 1; number <= callsMade(ledger); number++) {
      if (ledger.finishedBy[number]) handled++;
      const problem = this.#checkCall(number, doubts);
      if (problem)
        found.set(problem, { first: number, ...found.get(problem), count: (found.get(problem)?.count ?? 0) + 1 });
    }
    const stayed = ledger.activeIn.filter((thread) => thread && !this.#cutShort.has(thread)).length;
    const problems = [
      ...this.#problems.slice(0, 10),
      ...BREACHES.flatMap((breach, index) => (ledger.breaches[index] ? `${ledger.breaches[index]} × ${breach}` : [])),
      ...[...found].map(([problem, { count, first }]) => `${count} × ${problem}; first: actor call ${first}`),
      ...(stayed > 0 ? [`${stayed} actors were shut down without onDeactivate`] : []),
    ];
    const counts = { calls: callsMade(ledger), handled, deadLetters: this.#letters.size };
    return { counts: { ...counts, activations: ledger.activations[0] }, problems };
  }

  /** Returns what is wrong, if anything. `doubts` has the actors that a crash caught at the very end of a turn. */
  #checkCall(number, doubts) {
    const { send, sentBy, begun, finishedBy } = this.#ledger;
    const { slot, side, oneway } = planCall(this.#ledger, number);
    const [state, finisher, letters] = [send[number], finishedBy[number], this.#letters.get(number) ?? []];
    const senderDied = this.#cutShort.has(sentBy[number]);
    if (begun[number] > 1) return 'handled twice';
    if (letters.length > 1) return `a dead letter twice (${letters.join(', ')})`;
    if (state === UNEXCUSED) return 'failed with an error that no fault explains';
    if (state === UNSETTLED && !senderDied) return 'a promise never settled';
    if (state === REFUSED && begun[number]) return 'a call ran, though its error says that it did not';
    if (!oneway) {
      if (letters.length > 0) return 'an awaited call became a dead letter';
      return state === RESOLVED && !finisher ? 'a call was answered but not handled' : undefined;
    }
    if (state === REFUSED || state === REJECTED)
      return begun[number] || letters.length > 0 ? 'a oneway call was delivered, though refused' : undefined;
    if (finisher && letters.length > 0) {
      const actor = `${slot} in ${finisher}`;
      if (!this.#cutShort.has(finisher) || doubts.has(actor)) return `handled, and a dead letter (${letters[0]})`;
      doubts.add(actor);
    }
    const diedTogether = senderDied && this.#sideOf.get(sentBy[number]) === side;
    const isLost = state === RESOLVED && !finisher && letters.length === 0 && !diedTogether;
    return isLost ? 'a oneway call was lost: not handled, and no dead letter' : undefined;
  }
}
