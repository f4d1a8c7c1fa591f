// What the host and every agent do in a round: send their streams, reopen their short-lived endpoints, and handle what
// comes, writing it into the ledger.
import { setImmediate as nextTurn, setTimeout as pause } from 'node:timers/promises';
import { threadId } from 'node:worker_threads';
import { openEndpoint } from './endpoints.js';
import { BLOCK, EXIT, HOLD, idOf, MOST_CONCURRENCY, NO_FAULT } from './ledger.js';
import { isIntact, isSuspended, topicOf } from './messages.js';
import { IN, JOINING, OUT, Presence } from './presence.js';
import { Random } from './random.js';
import { Sender } from './sender.js';

const HANDLER_FAULT_MS = 30;
const LONGEST_SHORT_LIFE_MS = 40;

export class Participant {
  sending = true;
  #own;
  #random;
  #handler;
  #suspend;
  /** For each stream that it receives, its part of the ledger. */
  #records;
  #finished = 0;
  #loops = [];

  /** `handler` is how `sockets` is to reach `take`. Only an agent can `suspend` a response, and only the host has `pools`. */
  constructor({ plan, ledger, name, sockets, directory, pools, handler, suspend, complain }) {
    Object.assign(this, { plan, ledger, sockets, directory, pools, complain });
    this.presence = new Presence(ledger.presence);
    this.#own = plan.participants.find((each) => each.name === name);
    this.#handler = handler;
    this.#suspend = suspend;
    const { id } = this.#own;
    this.thread = Atomics.add(ledger.threads.count, 0, 1) + 1;
    this.#random = new Random(plan.seed * 256 + this.thread);
    this.#records = plan.streams.map(
      (stream) => ledger.streams[stream.id].receivers[stream.to.findIndex((to) => to.participants.includes(id))],
    );
    // An earlier thread may have died with them open.
    this.presence.moveTo(JOINING, ...this.#endpoints(true).map(({ presence }) => presence));
    ledger.threads.participant[this.thread] = id;
    ledger.threads.nodeId[this.thread] = threadId;
    Atomics.store(ledger.threadOf, id, this.thread);
  }

  get children() {
    return this.#own.children.map((id) => this.plan.participants[id]);
  }

  async openInHooks() {
    if (this.#own.opensInHooks) for (const endpoint of this.#endpoints(false)) await this.open(endpoint);
  }

  open(endpoint) {
    const [handler, random, snapshot] = [this.#handler, this.#random, this.presence.snapshot()];
    return openEndpoint(this.sockets, endpoint, { handler, random, snapshot });
  }

  start() {
    for (const stream of this.plan.streams) if (stream.from === this.#own.id) void new Sender(this, stream).run();
    this.#loops = this.#endpoints(true).map((endpoint) =>
      // STOPPED: the name server has ended the host's endpoints.
      this.#reopenAgainAndAgain(endpoint).catch((error) => error.code === 'STOPPED' || this.complain(error.stack)),
    );
  }

  /** Resolves when it opens no more endpoints either. */
  async stopSending() {
    this.sending = false;
    await Promise.all(this.#loops);
  }

  /** Sends the numbers from 1 on for as long as there is room, and resolves to how many. */
  async fill(alias) {
    for (let count = 0; ; count++) {
      const error = await this.sockets.send(alias, count + 1, { timeout: 0 }).catch((error) => error);
      if (error?.code === 'TIMEOUT') return count;
      if (error) throw error;
    }
  }

  /** The handler of every message. */
  take(message, topic) {
    // A publication is given to each handler whose prefix matches.
    if (message.taken) return undefined;
    const { number } = message;
    const [stream, record] = [this.plan.streams[message.stream], this.#records[message.stream]];
    // The members of a pool share one record.
    record.began[Atomics.add(record.count, 0, 1)] = number;
    record.begunBy[number] = this.thread;
    this.ledger.threads.busy[this.thread]++;
    if (topic !== undefined) message.taken = true;
    if (!isIntact(stream, message) || (topic !== undefined && topic !== topicOf(stream, number))) {
      this.complain(`message ${number} of stream ${stream.id} arrived changed`);
    }
    const wait = this.#sufferFault() ?? (number % 251 === 0 ? nextTurn() : undefined);
    return wait ? wait.then(() => this.#finish(stream, number)) : this.#finish(stream, number);
  }

  #endpoints(shortLived) {
    return this.plan.endpoints.filter((each) => each.owner === this.#own.id && each.shortLived === shortLived);
  }

  /** While nothing flows it stays open, so that what is under way can end. */
  async #reopenAgainAndAgain(endpoint) {
    const { presence, ledger } = this;
    while (this.sending) {
      await presence.change(IN, [endpoint.presence], () => this.open(endpoint));
      Atomics.add(ledger.shortLivedOpens, 0, 1);
      do await pause(this.#random.below(LONGEST_SHORT_LIFE_MS));
      while (this.sending && !Atomics.load(ledger.flowing, 0));
      if (!this.sending) return;
      const linger = this.#random.pick([0, 20]);
      await presence.change(OUT, [endpoint.presence], () => this.sockets.close(endpoint.alias, { linger }));
      await pause(this.#random.below(LONGEST_SHORT_LIFE_MS / 4));
    }
  }

  #sufferFault() {
    const [faults, { id }] = [this.ledger.handlerFaults, this.#own];
    const fault = faults[id] && Atomics.exchange(faults, id, NO_FAULT);
    if (fault === EXIT) process.exit(3);
    if (fault === BLOCK) Atomics.wait(faults, id, NO_FAULT, HANDLER_FAULT_MS);
    return fault === HOLD ? pause(HANDLER_FAULT_MS) : undefined;
  }

  /** Returns the reply. */
  #finish(stream, number) {
    const { threads } = this.ledger;
    const id = idOf(stream.id, number);
    const response = isSuspended(stream, number) ? this.#suspend?.() : undefined;
    if (response) (number % 8 === 0 ? setTimeout : setImmediate)(() => response.resolve(id));
    threads.lastFinished[this.thread * MOST_CONCURRENCY + (this.#finished++ % this.#own.concurrency)] = id;
    this.#records[stream.id].finished[number]++;
    threads.busy[this.thread]--;
    return response ?? id;
  }
}
