// Sends one stream from one thread, and writes what becomes of each send into the ledger.
import { setImmediate as nextTurn, setTimeout as pause } from 'node:timers/promises';
import { idOf, MESSAGES_PER_STREAM, REFUSED, REJECTED, RESOLVED, UNEXCUSED, UNSETTLED } from './ledger.js';
import { sendLimitOf, isMoved, messageOf, topicOf } from './messages.js';
import { allWereThere, JOINING, joinsOf, MAYBE, NO, stateOf, wasThere, YES } from './presence.js';
import { TRAFFIC } from './traffic.js';

/** The failures that a fault may cause. */
const CAUSED_BY_FAULTS = ['AGENT_DIED', 'NO_RESPONDER', 'CLOSED', 'STOPPED', 'NOT_FOUND', 'CLIENT_SERVICE_UNAVAILABLE'];
const ABORTED = Object.assign(new Error('Aborted on purpose'), { code: 'ABORTED' });
const CAUSED_BY_LIMITS = ['TIMEOUT', 'CLIENT_REQUEST_TIMEOUT', ABORTED.code];

const REST_MS = 3;

export class Sender {
  #participant;
  #record;
  #preparing;
  #resting;

  constructor(participant, stream) {
    const { plan, ledger, presence, sockets, directory, pools } = participant;
    Object.assign(this, { stream, presence, sockets, directory, pools, traffic: TRAFFIC[stream.mode] });
    this.alias = plan.endpoints[stream.endpoint]?.alias;
    this.receiverName = plan.participants[stream.to[0].participants[0]].name;
    this.#participant = participant;
    this.#record = ledger.streams[stream.id];
  }

  /** Resolves when its participant has stopped sending, and all its sends have settled. */
  run() {
    return Promise.all(Array.from({ length: this.stream.window }, () => this.#sendOneByOne()));
  }

  /** Changes when it starts over on a new connection. Calls do so in each new thread, and endpoints do not. */
  connection() {
    const { endpoint, needs } = this.stream;
    return endpoint === undefined ? this.#participant.thread : joinsOf(needs, this.presence.snapshot());
  }

  /** A short timeout, or a signal that is about to abort, if the message is to have one of these `limits`. */
  limitOf(number, limits) {
    const choice = sendLimitOf(this.stream, number);
    if (choice === undefined) return undefined;
    if (limits[choice % limits.length] === 'timeout') return { timeout: 1 + (choice % 5) };
    const controller = new AbortController();
    [queueMicrotask, setImmediate, setTimeout][choice % 3](() => controller.abort(ABORTED));
    return { signal: controller.signal };
  }

  rest() {
    return (this.#resting ??= pause(REST_MS).then(() => (this.#resting = undefined)));
  }

  async #sendOneByOne() {
    const { stream } = this;
    const { ledger, thread } = this.#participant;
    const sendsPerTurn = Math.ceil(stream.sendsPerTurn / stream.window);
    for (let sent = 1; this.#participant.sending && this.#record.count[0] < MESSAGES_PER_STREAM;) {
      const wait = this.#maySend() ? this.#prepare() : this.rest();
      if (wait) {
        await wait;
        continue;
      }
      ledger.threads.busy[thread]++;
      const failed = await this.#exchange();
      ledger.threads.busy[thread]--;
      if (failed || stream.slow) await this.rest();
      else if (sent++ % sendsPerTurn === 0) await (stream.restsBetweenTurns ? this.rest() : nextTurn());
    }
  }

  #prepare() {
    return (this.#preparing ??= this.traffic.prepare?.(this)?.finally(() => (this.#preparing = undefined)));
  }

  #maySend() {
    const { stream, traffic } = this;
    const now = this.presence.snapshot();
    if (!Atomics.load(this.#participant.ledger.flowing, 0) || allWereThere(stream.needs, now) === NO) return false;
    // Drops are counted only in sum, so a lossy publisher waits while it cannot know who subscribes.
    const next = this.#record.count[0];
    return !(stream.lossy && traffic.fansOut) || stream.to.every((to) => this.#isOwed(to, next, now, now) !== MAYBE);
  }

  /** Sends the next message and waits for its answer, if it has one. Resolves to whether a fault made either fail. */
  async #exchange() {
    const { stream, traffic } = this;
    const record = this.#record;
    const number = record.count[0];
    const before = this.presence.snapshot();
    const message = messageOf(stream, number);
    let options = this.limitOf(number, traffic.limits);
    if (message.buffer) options = { ...options, transfer: [message.buffer] };
    if (traffic.fansOut) for (const { owed } of record.receivers) owed[number] = MAYBE;
    record.orderGroup[number] = traffic.orderGroup?.(this, number) ?? this.connection();
    record.sentBy[number] = this.#participant.thread;
    record.send[number] = UNSETTLED;
    record.count[0]++;
    let step = record.send;
    try {
      const result = await traffic.send(this, message, options);
      if (traffic.fansOut) this.#noteSubscribers(number, before);
      step[number] = RESOLVED;
      if (traffic.isCall(number)) this.#checkReply(number, result);
      else if (result?.answer) {
        (step = record.answer)[number] = UNSETTLED;
        this.#checkReply(number, await result.answer);
        step[number] = RESOLVED;
      }
      return false;
    } catch (error) {
      const chosen = this.#wasChosen(number, error);
      step[number] = chosen ? REJECTED : this.#judgeFailure(number, error, before);
      return !chosen;
    }
  }

  #checkReply(number, reply) {
    const { id } = this.stream;
    if (reply !== idOf(id, number)) this.#participant.complain(`request ${number} of stream ${id} got reply ${reply}`);
  }

  #wasChosen(number, { code }) {
    if (code === 'QUEUE_FULL') return this.stream.lossy;
    return CAUSED_BY_LIMITS.includes(code) && sendLimitOf(this.stream, number) !== undefined;
  }

  #judgeFailure(number, error, before) {
    const { stream } = this;
    // What was moved has no second copy, so it is lost with a thread or a connection that the call outlives.
    if (isMoved(stream, number) && [...CAUSED_BY_FAULTS, 'UNSERIALIZABLE'].includes(error.code)) return REJECTED;
    if (!CAUSED_BY_FAULTS.includes(error.code)) {
      this.#participant.complain(
        `message ${number} of stream ${stream.id} (${stream.mode}) failed with ${error.stack}`,
      );
    }
    const needs = [stream, ...stream.to].flatMap((each) => each.needs);
    if (allWereThere(needs, before, this.presence.snapshot()) === YES) return UNEXCUSED;
    return error.code === 'NO_RESPONDER' ? REFUSED : REJECTED;
  }

  #noteSubscribers(number, before) {
    const after = this.presence.snapshot();
    const { to } = this.stream;
    for (let index = 0; index < to.length; index++) {
      this.#record.receivers[index].owed[number] = this.#isOwed(to[index], number, before, after);
    }
  }

  /** Whether a publication that was sent between two snapshots is for that subscriber. */
  #isOwed({ endpoint, needs }, number, before, after) {
    const { plan } = this.#participant;
    const { subscriptions, owner } = plan.endpoints[endpoint];
    const topic = topicOf(this.stream, number);
    // A restart subscribes to the first prefixes again before it drops some of them.
    let subscribes = wasThere(plan.participants[owner].uptime, before, after) === YES ? NO : MAYBE;
    for (const { prefix, presence } of subscriptions) {
      if (topic.startsWith(prefix)) subscribes = Math.max(subscribes, wasThere(presence, before, after));
    }
    const linked = this.stream.needs.some((id) => stateOf(id, before) === JOINING) ? MAYBE : YES;
    return Math.min(linked, subscribes, allWereThere(needs, before, after));
  }
}
