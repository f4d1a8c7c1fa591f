// One round: starts the participants of a plan, lets the streams flow, causes the faults, ends the agents, and audits.
import assert from 'node:assert/strict';
import { setTimeout as pause } from 'node:timers/promises';
import { audit } from './audit.js';
import { Deployment } from './deployment.js';
import { FAULTS, SHORT_TIMEOUT, DRAIN_TIMEOUT, pickFault } from './faults.js';
import { createLedger, UNSETTLED } from './ledger.js';
import { Observer } from './observer.js';
import { LONGEST_LINGER_MS } from './plan.js';
import { LEAVING } from './presence.js';
import { Random } from './random.js';
import { inTime, until } from './waiting.js';

const LONGEST_GAP_MS = 150;
const LONGEST_ABSENCE_MS = 40;

export class Round {
  #ns;
  #plan;
  #ledger;
  #observer;
  #deployment;
  #faults = {};

  /** Unless the plan is `lasting`, the round shuts the name server down. */
  constructor(ns, plan) {
    [this.#ns, this.#plan, this.#ledger] = [ns, plan, createLedger(plan)];
    this.#observer = new Observer(ns, plan, this.#ledger);
    const complain = (problem) => this.#observer.problems.push(`host: ${problem}`);
    this.#deployment = new Deployment(ns, plan, this.#ledger, complain);
  }

  /** Resolves to the counts of its faults and messages, and the problems found. */
  async run() {
    const observer = this.#observer;
    try {
      await inTime(this.#deployment.startAll(), () => 'the start');
      await this.#runBursts();
      await inTime(this.#end(), () => `the end (${this.#plan.ending}); ${this.#describeUnfinished()}`);
    } catch (error) {
      // The threads may still be writing, so the ledger proves nothing.
      return { faults: this.#faults, problems: [...observer.problems.slice(0, 10), error.stack] };
    } finally {
      observer.stop();
    }
    return { faults: this.#faults, ...audit(this.#plan, this.#ledger, observer) };
  }

  async #runBursts() {
    const { bursts, endsInFullFlow } = this.#plan;
    for (const burst of bursts) {
      Atomics.store(this.#ledger.flowing, 0, 1);
      await Promise.all(burst.map(({ group, seeds }) => this.#causeFaults(group, seeds)));
      if (burst === bursts.at(-1) && endsInFullFlow) return;
      // Everyone is back, so all that is under way must now end with no further push.
      Atomics.store(this.#ledger.flowing, 0, 0);
      await this.#untilIdle(this.#plan.participants.filter((each) => this.#deployment.isThere(each)));
    }
  }

  async #causeFaults(group, seeds) {
    const deployment = this.#deployment;
    for (const seed of seeds) {
      const random = new Random(seed);
      await pause(random.below(LONGEST_GAP_MS));
      const victim = random.pick(
        group.map((id) => this.#plan.participants[id]).filter((each) => deployment.isThere(each)),
      );
      const name = pickFault(victim, deployment, random);
      this.#observer.noteFault(group);
      const context = { deployment, victim, random, ms: random.below(LONGEST_ABSENCE_MS) };
      const happened = await inTime(FAULTS[name].cause(context), () => this.#describeUnfinished()).catch((error) => {
        throw new Error(`In the fault '${name}' of ${victim.name}: ${error.stack}`);
      });
      if (happened !== false) this.#faults[name] = (this.#faults[name] ?? 0) + 1;
    }
  }

  async #end() {
    const [ns, { participants, pools, ending, endsInFullFlow }] = [this.#ns, this.#plan];
    const options = endsInFullFlow ? SHORT_TIMEOUT : DRAIN_TIMEOUT;
    this.#observer.noteFault(participants.keys());
    this.#deployment.presence.moveTo(LEAVING, ...[...participants, ...pools].map(({ presence }) => presence));
    if (ending === 'one by one') {
      const agents = participants.filter(({ role }) => role === 'agent');
      const proxies = await Promise.all(agents.map(({ name }) => ns.proxy(name)));
      await Promise.all([...proxies, ...this.#deployment.pools].map((proxy) => proxy.shutdown(options)));
    } else {
      const { forced } = await ns[ending](options);
      if (!endsInFullFlow) assert.deepEqual(forced, [], `${ending} had to kill idle agents`);
    }
    await this.#releaseSurvivors();
    if (!this.#plan.lasting) await ns.shutdown();
  }

  /** Closes the endpoints of the host and the resident, and waits until all that became of their messages is known. */
  async #releaseSurvivors() {
    const ns = this.#ns;
    const survivors = this.#plan.participants.filter(({ role }) => role === 'host' || role === 'resident');
    const resident = this.#plan.lasting ? await ns.proxy('resident') : undefined;
    await Promise.all([this.#deployment.host.stopSending(), resident?.stopSending()]);
    await Promise.all([ns.host.closeAll({ linger: 0 }), resident?.closeAll({ linger: 0 })]);
    await this.#untilIdle(survivors);
    await resident?.leaveRound();
    // What a closed pusher had sent to nobody expires, and dead letters are reported a few at a time.
    await pause(LONGEST_LINGER_MS);
    for (let reported; reported !== (reported = ns.stats().deadLetters);) await pause(5);
    for (const { id } of survivors) this.#observer.orderlyThreads.add(this.#ledger.threadOf[id]);
  }

  #untilIdle(participants) {
    const { threadOf, threads } = this.#ledger;
    const idle = () => {
      const { agents, connections } = this.#ns.stats();
      if (agents.some(({ queueDepth }) => queueDepth) || connections.some(({ waiting }) => waiting)) return false;
      return participants.every(({ id }) => Atomics.load(threads.busy, threadOf[id]) === 0);
    };
    return until(idle, () => this.#describeUnfinished());
  }

  #describeUnfinished() {
    const { agents, connections } = this.#ns.stats();
    const streams = this.#plan.streams.filter(({ id, from }) => {
      const { count, sentBy, send, answer } = this.#ledger.streams[id];
      const isOpen = (number) => send[number] === UNSETTLED || answer[number] === UNSETTLED;
      return sentBy
        .subarray(0, count[0])
        .some((thread, number) => thread === this.#ledger.threadOf[from] && isOpen(number));
    });
    const busyAgents = agents.filter(({ state, queueDepth }) => queueDepth || state !== 'running');
    const all = [...busyAgents, ...connections.filter(({ waiting }) => waiting), ...streams];
    return all.map((each) => `\n  ${JSON.stringify(each)}`).join('');
  }
}
