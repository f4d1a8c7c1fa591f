// One name server from start to shutdown: lets the streams flow, causes the faults, and hands the books to the audit.
import { setTimeout as pause } from 'node:timers/promises';
import { runNameServer } from 'threadtroupe';
import { audit } from './audit.js';
import * as Books from './books.js';
import { HOST } from './plan.js';
import { open, Player, PlayerAgent } from './player.js';

/** Nothing in a round takes nearly this long unless it hangs. */
const PATIENCE_MS = 60_000;
/** Short, so that some shutdowns in full flow run out of time. */
const SHUTDOWN = { timeout: 600 };

// Ending a thread from outside is how a restart can be made to follow a death at any instruction.
const workers = new Map();
process.on('worker', (worker) => {
  const { threadId } = worker;
  workers.set(threadId, worker);
  worker.once('exit', () => workers.delete(threadId));
});

async function until(done, ms) {
  for (const deadline = performance.now() + ms; !done(); await pause(1)) if (performance.now() > deadline) return false;
  return true;
}

async function inTime(promise, describe) {
  let timer;
  const late = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error(`Hung for ${PATIENCE_MS} ms: ${describe()}`)), PATIENCE_MS);
  });
  return Promise.race([promise, late]).finally(() => clearTimeout(timer));
}

export class Round {
  #ns;
  #host;
  #proxies = [];
  #over = false;

  constructor(plan) {
    this.plan = plan;
    this.books = Books.openBooks(plan);
    /** What the host saw. `departures` counts by seat, and `orderly` holds the lives that ended by a shutdown in time. */
    this.seen = { problems: [], deadLetters: [], faults: {}, orderly: new Set(), departures: plan.seats.map(() => 0) };
  }

  /** Resolves to the audit's counts and problems. */
  async play() {
    const { plan, books, seen } = this;
    const log = ({ agent, message }) => message.startsWith('Complaint') && seen.problems.push(`${agent}: ${message}`);
    const ns = (this.#ns = await runNameServer({ log, linger: 50 }));
    ns.on('agentError', ({ agent, source, error }) => seen.problems.push(`${agent}: ${source}: ${error?.stack}`));
    ns.on('deadLetter', (event) => seen.deadLetters.push({ ...event, seats: [...books.seats] }));
    ns.on('exit', ({ agent, reason }) => {
      const party = plan.parties.findIndex(({ name }) => name === agent);
      if (reason === 'shutdown') seen.orderly.add(books.lives.present[party]);
    });
    const complain = (problem) => seen.problems.push(`host: ${problem}`);
    this.#host = new Player({ plan, books, party: HOST, sockets: ns.host, directory: ns, complain });
    try {
      await this.#playBursts();
    } catch (error) {
      seen.problems.push(error.stack);
    }
    this.#over = true;
    for (const { id } of plan.seats) if (books.seats[id] % 4 === Books.IN) this.#move([plan.seats[id]]);
    await inTime(ns.shutdown(SHUTDOWN), () => 'the shutdown');
    this.#host.over = true;
    seen.orderly.add(this.#host.life);
    // A handler of the host's goes on after the shutdown, and the audit reports what has not ended by then.
    await until(() => books.lives.unsettled[this.#host.life] === 0 && this.#hostIsDone(), PATIENCE_MS / 10);
    return audit(plan, books, { ...seen, dropped: ns.stats().dropped });
  }

  #hostIsDone() {
    return this.#host.pages.every((page) => !page?.count[0] || page.finished[page.began[page.count[0] - 1]]);
  }

  async #playBursts() {
    const { plan, books } = this;
    await Promise.all(plan.parties.map((_, party) => this.#start(party)));
    this.#host.start();
    for (const burst of plan.bursts) {
      Atomics.store(books.flowing, 0, 1);
      await Promise.all([pause(50), ...burst.map((faults, party) => this.#suffer(party, faults))]);
      if (burst === plan.bursts.at(-1) && plan.endsInFullFlow) return;
      // Everyone is back, so all that is under way must now end with no further push.
      Atomics.store(books.flowing, 0, 0);
      if (!(await until(() => this.#underWay().length === 0, PATIENCE_MS))) {
        throw new Error(`Still under way after ${PATIENCE_MS} ms without faults: ${this.#underWay(true).join('; ')}`);
      }
    }
  }

  #underWay(inDetail) {
    const { plan, books } = this;
    const { present, unsettled } = books.lives;
    const { agents, connections } = this.#ns.stats();
    const stuck = plan.streams.filter(({ id, party }) => {
      const { count, life, send, answer } = books.streams[id];
      const waits = (number) =>
        life[number] === present[party] && [send[number], answer[number]].includes(Books.UNSETTLED);
      return inDetail && send.subarray(0, count[0]).some((_, number) => waits(number));
    });
    return [
      ...plan.parties.flatMap(({ name }, party) => (unsettled[present[party]] ? [`promises of ${name}`] : [])),
      ...agents.filter(({ queueDepth }) => queueDepth).map(({ name }) => `the queue of ${name}`),
      ...[...connections.filter(({ waiting }) => waiting), ...stuck].map((each) => JSON.stringify(each)),
    ];
  }

  #seatsOf(party) {
    return this.plan.seats.filter((seat) => seat.party === party);
  }

  /** Moves each seat on to its next state. */
  #move(seats) {
    for (const { id } of seats) {
      if (Atomics.add(this.books.seats, id, 1) % 4 === Books.IN) this.seen.departures[id]++;
    }
  }

  async #start(party) {
    const { plan, books } = this;
    const { name, restart, concurrency, linger, setUp } = plan.parties[party];
    const seats = this.#seatsOf(party);
    this.#move(seats);
    if (party !== HOST) {
      const options = { base: PlayerAgent, attributes: { plan, books, party }, concurrency, linger };
      this.#proxies[party] = await this.#ns.runAgent(name, {
        ...options,
        restart: restart && { max: 999, backoff: 0 },
      });
    }
    if (setUp !== 'in its hooks') await Promise.all(seats.map((seat) => this.#open(seat)));
    this.#move(seats);
  }

  #open(seat) {
    const proxy = this.#proxies[seat.party];
    if (!proxy) return open(this.#ns.host, seat, (message) => this.#host.handle(message));
    return this.plan.parties[seat.party].setUp === 'in its hooks' ? proxy.open(seat) : open(proxy, seat, 'take');
  }

  async #suffer(party, faults) {
    for (const fault of faults) {
      await pause(fault.after);
      if (this.#over) return;
      const describe = () => `${fault.kind} of ${this.plan.parties[party].name}; ${this.#underWay(true).join('; ')}`;
      const happened = (await inTime(this.#cause(party, fault), describe)) !== false;
      if (happened) this.seen.faults[fault.kind] = (this.seen.faults[fault.kind] ?? 0) + 1;
    }
  }

  /** Resolves when the party is whole again; to `false` if the fault found nothing to happen to. */
  async #cause(party, { kind, lasts, choice }) {
    const proxy = this.#proxies[party];
    const sockets = proxy ?? this.#ns.host;
    const { setUp } = this.plan.parties[party];
    const chosen = (seats) => seats[choice % seats.length];
    switch (kind) {
      case 'block':
        return this.#spring(party, Books.BLOCK);
      case 'hold a turn':
        return this.#spring(party, Books.HOLD);
      case 'reconnect': {
        const seat = chosen(this.#seatsOf(party));
        const close = (alias) => (setUp === 'in its hooks' ? proxy.leave(alias) : sockets.close(alias));
        return !!seat && this.#absence(seat, close, lasts, () => this.#open(seat));
      }
      case 'resubscribe': {
        const seat = chosen(this.#seatsOf(party).filter((each) => each.kind === 'SUB'));
        const handler = proxy ? 'take' : (message) => this.#host.handle(message);
        const leave = (alias) => sockets.unsubscribe(alias, '');
        return !!seat && this.#absence(seat, leave, lasts, (alias) => sockets.subscribe(alias, { '': handler }));
      }
      case 'kill':
        return this.#replace(party, lasts, () => proxy.kill());
      case 'shutdown':
        return this.#replace(party, lasts, () => proxy.shutdown(SHUTDOWN));
      case 'stop':
        return this.#replace(party, lasts, () =>
          proxy.oneway.stop().then(() => pause(lasts).then(() => proxy.shutdown(SHUTDOWN))),
        );
      default:
        return this.#crash(party, kind, lasts);
    }
  }

  async #spring(party, trap) {
    const { traps } = this.books;
    Atomics.store(traps, party, trap);
    await until(() => Atomics.load(traps, party) === Books.NO_TRAP, 200);
    return Atomics.exchange(traps, party, Books.NO_TRAP) === Books.NO_TRAP;
  }

  async #absence(seat, leave, lasts, comeBack) {
    this.#move([seat]);
    await leave(seat.options.alias);
    this.#move([seat]);
    await pause(lasts);
    this.#move([seat]);
    await comeBack(seat.options.alias);
    this.#move([seat]);
  }

  /** Ends the agent for good, and starts another under its name. */
  async #replace(party, lasts, end) {
    this.#move(this.#seatsOf(party));
    await end();
    await this.#proxies[party].exited;
    this.#move(this.#seatsOf(party));
    await pause(lasts);
    await this.#start(party);
  }

  async #crash(party, kind, lasts) {
    const proxy = this.#proxies[party];
    const { present, threadId } = this.books.lives;
    const crash = async (how) => {
      if (how === 'uncaught error') return proxy.oneway.throwLater();
      if (how === 'exit in a handler' && (await this.#spring(party, Books.EXIT))) return;
      await workers.get(threadId[present[party]]).terminate();
    };
    if (!this.plan.parties[party].restart) return this.#replace(party, lasts, () => crash(kind));
    // The second comes as soon as the new thread shows itself, which is often before it has started.
    for (const how of kind === 'terminate twice' ? [kind, kind] : [kind]) {
      const life = present[party];
      await crash(how);
      await until(() => this.#over || Atomics.load(present, party) !== life, Infinity);
    }
    await proxy.ping();
  }
}
