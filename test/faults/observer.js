// Collects what the name server reports during one round, for the audit.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { COMPLAINT, THROWN_ON_PURPOSE } from './agent.js';
import { isIntact } from './messages.js';
import { Presence } from './presence.js';

const CRASHES = 'threadtroupe:crash';

export class Observer {
  problems = [];
  /** Each has `before` and `after`: snapshots from the start of its agent's last fault, and from its report. */
  deadLetters = [];
  /** Dead letters without their message, which had been moved. */
  emptyDeadLetters = 0;
  /** The threads that were not cut short: they ended by a shutdown in time, or have outlived the round. */
  orderlyThreads = new Set();
  #ns;
  #plan;
  #ledger;
  #presence;
  #droppedBefore;
  #beforeFault = new Map();

  constructor(ns, plan, ledger) {
    [this.#ns, this.#plan, this.#ledger, this.#presence] = [ns, plan, ledger, new Presence(ledger.presence)];
    this.#droppedBefore = ns.stats().dropped;
    for (const [event, listener] of Object.entries(this.#listeners)) ns.on(event, listener);
    subscribe(CRASHES, this.#onCrash);
  }

  get dropped() {
    return this.#ns.stats().dropped - this.#droppedBefore;
  }

  /** Call before something is done to these participants. */
  noteFault(ids) {
    for (const id of ids) this.#beforeFault.set(this.#plan.participants[id].name, this.#presence.snapshot());
  }

  stop() {
    for (const [event, listener] of Object.entries(this.#listeners)) this.#ns.off(event, listener);
    unsubscribe(CRASHES, this.#onCrash);
  }

  #listeners = {
    log: ({ agent, message }) => message.startsWith(COMPLAINT) && this.problems.push(`${agent}: ${message}`),
    agentError: ({ agent, source, error }) => this.problems.push(`${agent}: ${source}: ${error?.stack}`),
    deadLetter: (event) => this.#noteDeadLetter(event),
    exit: ({ agent, reason }) => {
      const { threadOf, threads } = this.#ledger;
      const thread = threadOf[this.#plan.participants.findIndex(({ name }) => name === agent)];
      if (reason === 'shutdown' && threads.ranOnStop[thread]) this.orderlyThreads.add(thread);
    },
  };

  #onCrash = ({ agent, error }) => {
    const caused = error?.message === THROWN_ON_PURPOSE || /exited with code/.test(error?.message);
    if (!caused) this.problems.push(`${agent} crashed by itself: ${error?.stack}`);
  };

  #noteDeadLetter({ agent, reason, message: content }) {
    if (content === undefined) return void this.emptyDeadLetters++;
    // A oneway call that a fault made.
    if (content.args?.length === 0) return;
    const message = content.args?.[0] ?? content;
    const stream = this.#plan.streams[message.stream];
    if (!stream || !isIntact(stream, message)) return void this.problems.push(`A damaged dead letter (${reason})`);
    const [before, after] = [this.#beforeFault.get(agent), this.#presence.snapshot()];
    this.deadLetters.push({ stream: stream.id, number: message.number, agent, reason, before, after });
  }
}
