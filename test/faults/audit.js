// Checks a round's ledger against the guarantees. A thread that dies between two steps leaves three cases open, and no
// others are let pass:
// - A send whose promise died with its thread has one outcome or none.
// - A message that the thread had taken, but whose handler had not begun, is a dead letter or a failed call: one for each
//   death.
// - A message whose handler had done its last step, but not returned, is a dead letter too. It must be among the last
//   that its thread finished.
import { idOf, MOST_CONCURRENCY, REFUSED, RESOLVED, UNEXCUSED, UNORDERED, UNSETTLED } from './ledger.js';
import { isMoved } from './messages.js';
import { allWereThere, joinsOf, MAYBE, NO, YES } from './presence.js';
import { TRAFFIC } from './traffic.js';

const NO_LETTERS = [];

/** A number of messages that can be checked only in sum: so many for certain, and perhaps some more. */
class Range {
  certain = 0;
  possible = 0;

  add(isCertain) {
    this[isCertain ? 'certain' : 'possible']++;
  }

  problemWith(count, what) {
    if (count >= this.certain && count <= this.certain + this.possible) return [];
    return [`${count} ${what}, but ${this.certain} such messages are missing, and ${this.possible} more may be`];
  }
}

class Audit {
  #counts = { resolved: 0, handled: 0, rejected: 0, inDoubt: 0 };
  #handledByMode = {};
  /** The first example of each kind of problem, and how many there were. */
  #problems = new Map();
  #dropped = new Range();
  #movedAndMissing = new Range();
  /** How many more messages may have been taken by a thread that died before their handler began. */
  #mayBeCutOff;

  constructor(plan, ledger, observer) {
    Object.assign(this, { plan, ledger, observer });
    this.#mayBeCutOff = ledger.threads.count[0] - observer.orderlyThreads.size;
  }

  run() {
    const { plan, ledger, observer } = this;
    const letters = plan.streams.map(() => new Map());
    for (const letter of observer.deadLetters) {
      letters[letter.stream].set(letter.number, [...(letters[letter.stream].get(letter.number) ?? []), letter]);
    }
    for (const stream of plan.streams) this.#checkStream(stream, letters[stream.id]);
    const { dropped, deadLetters, emptyDeadLetters } = observer;
    return {
      messages: { ...this.#counts, deadLetters: deadLetters.length + emptyDeadLetters, dropped },
      handledByMode: this.#handledByMode,
      shortLivedOpens: ledger.shortLivedOpens[0],
      problems: [
        ...observer.problems.slice(0, 10),
        ...[...this.#problems].map(([problem, { count, first }]) => `${count} × ${problem}; first: ${first}`),
        ...this.#dropped.problemWith(dropped, 'drops were counted'),
        ...this.#movedAndMissing.problemWith(emptyDeadLetters, 'dead letters were of moved messages'),
      ],
    };
  }

  #report(problem, { id, mode, from }, number) {
    const first = `message ${number} of stream ${id} (${mode} from ${this.plan.participants[from].name})`;
    if (!this.#problems.has(problem)) this.#problems.set(problem, { count: 0, first });
    this.#problems.get(problem).count++;
  }

  #checkStream(stream, letters) {
    const record = this.ledger.streams[stream.id];
    const { fansOut, answerMayStayOpen } = TRAFFIC[stream.mode];
    const handledBefore = this.#counts.handled;
    for (const receiver of record.receivers) this.#checkOrder(stream, record, receiver);
    // Of each group of receivers, exactly one should get a message.
    const groups = fansOut ? record.receivers.map((each) => [each]) : [record.receivers];
    const names = stream.to.map(({ participants }) => this.plan.participants[participants[0]].name);
    for (let number = 0; number < record.count[0]; number++) {
      const state = record.send[number];
      this.#counts[state === RESOLVED ? 'resolved' : state === UNSETTLED ? 'inDoubt' : 'rejected']++;
      const isOpen = state === UNSETTLED || (record.answer[number] === UNSETTLED && !answerMayStayOpen);
      if (isOpen && this.observer.orderlyThreads.has(record.sentBy[number])) {
        this.#report('a promise never settled', stream, number);
      }
      const all = letters.get(number) ?? NO_LETTERS;
      for (let index = 0; index < groups.length; index++) {
        const own = fansOut && all.length > 0 ? all.filter(({ agent }) => agent === names[index]) : all;
        const problem = this.#checkMessage(stream, record, number, groups[index], own);
        if (problem) this.#report(problem, stream, number);
      }
    }
    this.#handledByMode[stream.mode] = (this.#handledByMode[stream.mode] ?? 0) + this.#counts.handled - handledBefore;
  }

  /** Returns what is wrong, if anything. */
  #checkMessage(stream, record, number, receivers, letters) {
    const { isCall, fansOut } = TRAFFIC[stream.mode];
    const state = record.send[number];
    let taker;
    for (const receiver of receivers) {
      if (!receiver.begunBy[number]) continue;
      if (taker) return 'handled by two receivers';
      taker = receiver;
    }
    const finished = !!taker?.finished[number];
    if (finished) this.#counts.handled++;
    if (letters.length > 1) return `a dead letter twice (${letters.map(({ reason }) => reason).join(', ')})`;
    if (state === UNEXCUSED && !taker && this.#mayBeCutOff-- <= 0) return 'failed, though all that it needed was there';
    if (record.answer[number] === RESOLVED && !finished) return 'a request was answered but not handled';
    if (isCall(number)) {
      if (letters.length > 0) return 'a call became a dead letter';
      if (state === REFUSED && taker) return 'a call ran, though its error says that it did not';
      return state === RESOLVED && !finished ? 'a call was answered but not handled' : undefined;
    }

    const promised = state === RESOLVED ? YES : state === UNSETTLED ? MAYBE : NO;
    const owed = fansOut ? receivers[0].owed[number] : promised;
    if (owed === NO) return taker || letters.length > 0 ? 'delivered, though refused or not subscribed to' : undefined;
    if (letters.length > 0) return this.#checkDeadLetter(stream, letters[0], taker);
    if (isMoved(stream, number)) {
      if (!finished) this.#movedAndMissing.add(owed === YES || !!taker);
      else if (this.#wasLastFinished(stream, number, taker)) this.#movedAndMissing.add(false);
    } else if (taker) return finished ? undefined : 'cut short, and no dead letter';
    else if (stream.lossy) this.#dropped.add(owed === YES);
    else if (owed === YES) return 'lost: not handled, no dead letter, not dropped';
    return undefined;
  }

  #wasLastFinished(stream, number, taker) {
    const thread = taker.begunBy[number];
    const last = this.ledger.threads.lastFinished.subarray(thread * MOST_CONCURRENCY, (thread + 1) * MOST_CONCURRENCY);
    return !this.observer.orderlyThreads.has(thread) && last.includes(idOf(stream.id, number));
  }

  #checkDeadLetter(stream, { number, agent, reason, before, after }, taker) {
    const { participants, endpoints } = this.plan;
    if (taker) {
      if (taker.finished[number] && !this.#wasLastFinished(stream, number, taker)) {
        return `handled, and a dead letter (${reason})`;
      }
      const { name } = participants[this.ledger.threads.participant[taker.begunBy[number]]];
      return name === agent ? undefined : 'a dead letter names the wrong agent';
    }
    if (reason === 'unreadable') return isMoved(stream, number) ? undefined : 'a message could not be read';
    if (endpoints[stream.endpoint]?.shortLived) return undefined;
    const owner = participants.find(({ name }) => name === agent);
    const couldTakeOver = (to) => to.participants[0] !== owner.id && allWereThere(to.needs, before, after) === YES;
    const hadOtherPuller = stream.mode === 'push' && stream.to.length > 1 && stream.to.some(couldTakeOver);
    const needless = hadOtherPuller || (owner.restart && reason === 'crashed');
    return needless && this.#mayBeCutOff-- <= 0 ? `a dead letter (${reason}) should have been redelivered` : undefined;
  }

  /**
   * What one receiver began of one order group must be one rising run, and one more for each connection whose messages
   * a puller may have left to it. No message may be begun twice.
   */
  #checkOrder(stream, record, { began, count }) {
    const inherits = stream.mode === 'push' && stream.to.length > 1;
    const mostRuns = inherits
      ? joinsOf(
          stream.to.flatMap(({ needs }) => needs),
          this.ledger.presence,
        )
      : 1;
    const seen = new Uint8Array(record.count[0]);
    const runEnds = [];
    for (const number of began.subarray(0, count[0])) {
      if (seen[number]++ > 0) this.#report('handled twice', stream, number);
      if (record.orderGroup[number] === UNORDERED) continue;
      const ends = (runEnds[record.orderGroup[number]] ??= []);
      let run = 0;
      while (run < ends.length && ends[run] > number) run++;
      if (run < mostRuns) ends[run] = number;
      else this.#report('out of order', stream, number);
    }
  }
}

export function audit(plan, ledger, observer) {
  return new Audit(plan, ledger, observer).run();
}
