// Checks a round's books against the guarantees. A thread that dies between two steps leaves three cases open, and no
// others are let pass:
// - A send whose promise died with its thread has one outcome or none.
// - A message that the thread had taken, but whose handler had not begun, is a dead letter: one for each death.
// - A message whose handler had done its last step, but not returned, is a dead letter too. It must be among the last
//   that its thread finished.
import { isIntact, keyOf, IN, NOT_OWED, OWED, REJECTED, RESOLVED, UNSETTLED } from './books.js';
import { MOST_CONCURRENCY } from './plan.js';

/** These have no `send` that resolves first: the caller hears of a failure, so there is no dead letter. */
const CALLS = ['sendRecv', 'proxy', 'service'];

class Audit {
  counts = { sent: 0, handled: 0, deadLetters: 0, dropped: 0, refused: 0, inDoubt: 0 };
  /** The first example of each kind of problem, and how many there were. */
  #problems = new Map();
  #missing = { resolved: 0, inDoubt: 0 };

  constructor(plan, books, seen) {
    Object.assign(this, { plan, books, seen });
    const { count, party, lastFinished } = books.lives;
    const deaths = Array.from({ length: count[0] }, (_, index) => index + 1).filter((life) => !seen.orderly.has(life));
    const finishedBy = (life) => [...lastFinished.subarray(life * MOST_CONCURRENCY, (life + 1) * MOST_CONCURRENCY)];
    this.parties = plan.parties.map((each, index) => {
      const own = deaths.filter((life) => party[life] === index);
      return { ...each, mayLose: own.length, lastFinished: new Set(own.flatMap(finishedBy)) };
    });
  }

  run() {
    const { plan, seen, counts } = this;
    const letters = this.#sortDeadLetters();
    for (const stream of plan.streams) this.#checkStream(stream, letters[stream.id]);
    const { resolved, inDoubt } = this.#missing;
    const problems = [...this.#problems].map(([problem, { count, first }]) => `${count} × ${problem}; first: ${first}`);
    if (seen.dropped < resolved || seen.dropped > resolved + inDoubt) {
      problems.push(`${seen.dropped} drops were counted, but ${resolved} are missing, and ${inDoubt} more may be`);
    }
    Object.assign(counts, { dropped: seen.dropped, deadLetters: seen.deadLetters.length });
    return { counts, faults: seen.faults, problems: [...seen.problems.slice(0, 10), ...problems] };
  }

  #report(problem, stream, number) {
    const known = this.#problems.get(problem);
    if (known) return void known.count++;
    const { mode, id, party, seat } = stream ?? {};
    const from = stream && `${this.parties[party].name}${seat === undefined ? '' : `, ${this.plan.seats[seat].kind}`}`;
    this.#problems.set(problem, {
      count: 1,
      first: stream ? `message ${number} of stream ${id} (${mode} from ${from})` : number,
    });
  }

  /** For each stream, a map from a message's number to its dead letters. */
  #sortDeadLetters() {
    const letters = this.plan.streams.map(() => new Map());
    for (const letter of this.seen.deadLetters) {
      const message = letter.message?.args?.[0] ?? letter.message;
      // The round's own one-way calls.
      if (letter.message?.args?.length === 0) continue;
      if (!message || !isIntact(message)) this.#report('a dead letter without its content', undefined, letter.reason);
      else
        letters[message.stream].set(message.number, [...(letters[message.stream].get(message.number) ?? []), letter]);
    }
    return letters;
  }

  #checkStream(stream, letters) {
    const book = this.books.streams[stream.id];
    const receivers = stream.to.map((to, index) => {
      const page = book.receivers[index];
      return { ...to, ...page, owner: this.parties[to.party], begun: this.#checkOrder(stream, book, page) };
    });
    const groups = stream.mode === 'publish' ? receivers.map((each) => [each]) : [receivers];
    for (let number = 0; number < book.count[0]; number++) {
      const state = book.send[number];
      this.counts[state === RESOLVED ? 'sent' : state === REJECTED ? 'refused' : 'inDoubt']++;
      // A channel's reply runs a handler, and an agent that has stopped runs none.
      const waits = state === UNSETTLED || (book.answer[number] === UNSETTLED && stream.mode !== 'channel');
      if (waits && this.seen.orderly.has(book.life[number])) this.#report('a promise never settled', stream, number);
      for (const group of groups) {
        const all = letters.get(number);
        const dead = stream.mode === 'publish' ? all?.filter(({ agent }) => agent === group[0].owner.name) : all;
        const problem = this.#checkMessage(stream, book, number, group, dead ?? []);
        if (problem) this.#report(problem, stream, number);
      }
    }
  }

  /** `group` holds the receivers of which exactly one should get the message. Returns what is wrong, if anything. */
  #checkMessage(stream, book, number, group, dead) {
    const state = book.send[number];
    const taker = group.find(({ begun }) => begun[number]);
    const finished = !!taker?.finished[number];
    if (finished) this.counts.handled++;
    if (group.reduce((sum, { begun }) => sum + begun[number], 0) > 1) return 'handled twice';
    if (dead.length > 1) return `a dead letter twice (${dead.map(({ reason }) => reason).join(', ')})`;
    const [letter] = dead;
    if (CALLS.includes(stream.mode)) {
      if (letter) return 'a call became a dead letter';
      return state === RESOLVED && !finished ? 'a call was answered but not handled' : undefined;
    }
    if (book.answer[number] === RESOLVED && !finished) return 'a request was answered but not handled';

    const owed = stream.mode === 'publish' ? group[0].owed[number] : state === REJECTED ? NOT_OWED : OWED;
    if (owed === NOT_OWED) return taker || letter ? 'delivered, though refused or not subscribed to' : undefined;
    if (letter) return this.#checkDeadLetter(stream, number, letter, taker, finished);
    if (taker) return finished ? undefined : 'cut short, and no dead letter';
    const certain = state === RESOLVED && owed === OWED;
    if (stream.lossy) this.#missing[certain ? 'resolved' : 'inDoubt']++;
    return certain && !stream.lossy ? 'lost: not handled, no dead letter, not dropped' : undefined;
  }

  #checkDeadLetter(stream, number, { agent, reason, seats }, taker, finished) {
    if (finished && !taker.owner.lastFinished.has(keyOf(stream.id, number)))
      return `handled, and a dead letter (${reason})`;
    if (taker) return taker.owner.name === agent ? undefined : 'a dead letter names the wrong agent';
    const owner = this.parties.find(({ name }) => name === agent);
    const heir =
      stream.mode === 'push' &&
      stream.to.length > 1 &&
      stream.to.some((to) => this.parties[to.party] !== owner && seats[to.seat] % 4 === IN);
    const needless = heir || (owner.restart && reason === 'crashed');
    return needless && owner.mayLose-- <= 0 ? `a dead letter (${reason}) that should have been redelivered` : undefined;
  }

  /**
   * What one receiver got over one connection must be one rising run, and one more for each time that a puller left it
   * its messages. Returns how often each message was begun.
   */
  #checkOrder(stream, book, page) {
    const inherits = stream.mode === 'push' && stream.to.length > 1;
    const most = 1 + (inherits ? stream.to.reduce((sum, { seat }) => sum + this.seen.departures[seat], 0) : 0);
    const begun = new Uint8Array(book.count[0]);
    const runEnds = [];
    for (const number of page.began.subarray(0, page.count[0])) {
      begun[number]++;
      const ends = (runEnds[book.connection[number]] ??= []);
      const run = ends.findIndex((end) => end < number);
      if (run >= 0) ends[run] = number;
      else if (ends.length < most) ends.push(number);
      else this.#report('out of order', stream, number);
    }
    return begun;
  }
}

export function audit(plan, books, seen) {
  return new Audit(plan, books, seen).run();
}
