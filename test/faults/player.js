// The part that each party plays: it sends its streams, handles what comes, and writes both into the books.
import { setImmediate as breathe, setTimeout as pause } from 'node:timers/promises';
import { threadId } from 'node:worker_threads';
import { Agent } from 'threadtroupe';
import * as Books from './books.js';
import { MOST_CONCURRENCY } from './plan.js';

const { UNSETTLED, RESOLVED, REJECTED } = Books;

/** The failures that a fault may cause. */
const EXPECTED = ['AGENT_DIED', 'NO_RESPONDER', 'CLOSED', 'STOPPED', 'NOT_FOUND', 'CLIENT_SERVICE_UNAVAILABLE'];
const TRAP_MS = 30;

/** `sockets` is an agent, a proxy or the host. */
export function open(sockets, { kind, binds, address, options }, handler) {
  const all = ['PUSH', 'PUB', 'REQ', 'ASYNC_REQ'].includes(kind) ? options : { ...options, handler };
  if (!binds) return sockets.connect(address, all);
  return sockets.bind(kind, { ...all, addr: address.addr, serializer: address.serializer });
}

export class Player {
  over = false;
  #finished = 0;

  constructor({ plan, books, party, sockets, directory, complain }) {
    Object.assign(this, { plan, books, party, sockets, directory, complain });
    const { lives } = books;
    this.life = Atomics.add(lives.count, 0, 1) + 1;
    lives.party[this.life] = party;
    lives.threadId[this.life] = threadId;
    Atomics.store(lives.present, party, this.life);
    this.concurrency = plan.parties[party].concurrency;
    this.pages = plan.streams.map(({ id, to }) => books.streams[id].receivers[to.findIndex((r) => r.party === party)]);
  }

  handle(message) {
    const { stream, number } = message;
    const page = this.pages[stream];
    page.began[page.count[0]++] = number;
    if (!Books.isIntact(message)) this.complain(`message ${number} of stream ${stream} arrived changed`);
    const trap = this.books.traps[this.party] && Atomics.exchange(this.books.traps, this.party, Books.NO_TRAP);
    if (trap === Books.EXIT) process.exit(3);
    if (trap === Books.BLOCK) Atomics.wait(this.books.traps, this.party, Books.NO_TRAP, TRAP_MS);
    const wait = trap === Books.HOLD ? pause(TRAP_MS) : number % 61 === 0 ? breathe() : undefined;
    return wait ? wait.then(() => this.#finish(page, message)) : this.#finish(page, message);
  }

  start() {
    for (const stream of this.plan.streams.filter(({ party }) => party === this.party)) {
      const callee = {};
      for (let lane = 0; lane < stream.window; lane++) void this.#flow(stream, callee);
    }
  }

  #finish(page, { stream, number }) {
    const key = Books.keyOf(stream, number);
    this.books.lives.lastFinished[this.life * MOST_CONCURRENCY + (this.#finished++ % this.concurrency)] = key;
    page.finished[number]++;
    return key;
  }

  async #flow(stream, callee) {
    const book = this.books.streams[stream.id];
    const { unsettled } = this.books.lives;
    for (let sent = 1; !this.over && book.count[0] < book.send.length; sent++) {
      if (!this.#maySend(stream)) {
        await (callee.resting ??= pause(3).then(() => (callee.resting = undefined)));
        continue;
      }
      if (!callee.proxy && (stream.mode === 'proxy' || stream.mode === 'oneway')) {
        await (callee.finding ??= this.#find(stream, callee).finally(() => (callee.finding = undefined)));
        continue;
      }
      const connection = stream.seat === undefined ? this.life : this.#connection(stream);
      const number = book.count[0]++;
      book.life[number] = this.life;
      book.connection[number] = connection;
      book.send[number] = UNSETTLED;
      Atomics.add(unsettled, this.life, 1);
      const failed = await this.#exchange(stream, book, number, callee);
      Atomics.sub(unsettled, this.life, 1);
      if (failed) await pause(3);
      // Nothing holds a lossy stream back, and it would spend the round on drops.
      else if (sent % Math.ceil(200 / stream.window) === 0) await (stream.lossy ? pause(3) : breathe());
    }
  }

  /** A proxy is for one agent, so after a failure the name is looked up again. */
  async #find({ to, timeout }, callee) {
    const proxy = await this.directory.proxy(this.plan.parties[to[0].party].name, { timeout: 0 }).catch(() => pause(3));
    callee.proxy = proxy?.with({ timeout });
  }

  /** Drops are counted only in sum, so a lossy publisher waits while it cannot know who subscribes. */
  #maySend({ mode, lossy, to, seat }) {
    const { flowing, seats } = this.books;
    if (!Atomics.load(flowing, 0)) return false;
    return !(lossy && mode === 'publish') || [seat, ...to.map((each) => each.seat)].every((id) => seats[id] % 2 === 0);
  }

  #connection({ seat }) {
    return (Atomics.load(this.books.seats, seat) + 3) >> 2;
  }

  /** Sends one message and waits for its answer, if it has one. Returns whether either failed. */
  async #exchange(stream, book, number, callee) {
    let step = book.send;
    try {
      const message = Books.messageOf(stream.id, number);
      const { answer } = (await this.#send(stream, message, callee)) ?? {};
      book.send[number] = RESOLVED;
      if (!answer) return false;
      step = book.answer;
      step[number] = UNSETTLED;
      this.#check(await answer(), message);
      step[number] = RESOLVED;
      return false;
    } catch (error) {
      step[number] = REJECTED;
      callee.proxy = undefined;
      const chosen =
        (error.code === 'TIMEOUT' && stream.timeout < Infinity) || (error.code === 'QUEUE_FULL' && stream.lossy);
      if (!chosen && !EXPECTED.includes(error.code)) this.complain(`stream ${stream.id} failed with ${error.stack}`);
      return true;
    }
  }

  #check(reply, { stream, number }) {
    if (reply !== Books.keyOf(stream, number))
      this.complain(`request ${number} of stream ${stream} got reply ${reply}`);
  }

  async #send(stream, message, callee) {
    const { sockets, directory, plan } = this;
    const { mode, timeout } = stream;
    const alias = plan.seats[stream.seat]?.options.alias;
    const { name } = plan.parties[stream.to[0].party];
    switch (mode) {
      case 'push':
        return sockets.send(alias, message, timeout === Infinity ? undefined : { timeout });
      case 'publish':
        return this.#publish(stream, alias, message);
      case 'sendRecv':
        return this.#check(await sockets.sendRecv(alias, message, { timeout }), message);
      case 'sendThenRecv': {
        const connection = this.#connection(stream);
        await sockets.send(alias, message);
        // A new endpoint has no reply to give.
        return connection === this.#connection(stream) ? { answer: () => sockets.recv(alias, { timeout }) } : undefined;
      }
      case 'channel': {
        let sending;
        const reply = new Promise((resolve, reject) => {
          const [handler, onError] = [(...args) => resolve(args.at(-1)), (...args) => reject(args.at(-1))];
          sending = sockets.send(alias, message, { handler, onError, wait: timeout });
        });
        reply.catch(() => {});
        await sending;
        return { answer: () => reply };
      }
      case 'service':
        callee.service ??= directory.service(name, { timeout });
        return this.#check(await callee.service.take(message), message);
      case 'oneway':
        return callee.proxy.oneway.take(message);
      default:
        return this.#check(await callee.proxy.take(message), message);
    }
  }

  async #publish({ id, seat, to }, alias, message) {
    const { seats, streams } = this.books;
    const pages = streams[id].receivers;
    const linked = Atomics.load(seats, seat) % 4 !== Books.JOINING;
    const before = to.map((each) => Atomics.load(seats, each.seat));
    for (const page of pages) page.owed[message.number] = Books.PERHAPS;
    await this.sockets.send(alias, message);
    before.forEach((state, index) => {
      if (!linked || state % 2 === 1 || state !== Atomics.load(seats, to[index].seat)) return;
      pages[index].owed[message.number] = state % 4 === Books.IN ? Books.OWED : Books.NOT_OWED;
    });
  }
}

export class PlayerAgent extends Agent {
  static module = import.meta.url;

  async onInit() {
    const { plan, books, party } = this;
    const complain = (problem) => this.logError(`Complaint: ${problem}`);
    this.player = new Player({ plan, books, party, sockets: this, directory: this.ns, complain });
    this.exportMethod('take');
    // A job, because what was set up through the proxy comes back only after the hooks.
    this.job(() => this.player.start());
    if (plan.parties[party].setUp !== 'in its hooks') return;
    for (const seat of plan.seats) if (seat.party === party) await this.open(seat);
  }

  take(message) {
    return this.player.handle(message);
  }

  open(seat) {
    return open(this, seat, 'take');
  }

  /** Not `close` itself, which a restart would repeat. */
  leave(alias) {
    return this.close(alias);
  }

  throwLater() {
    setTimeout(() => {
      throw new Error('Thrown on purpose');
    });
  }

  onStop() {
    this.player.over = true;
  }
}
