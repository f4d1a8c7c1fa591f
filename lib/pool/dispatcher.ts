import { AgentError, invalid, quote } from '../base/errors.js';
import { Queue } from '../base/queue.js';
import { keep } from '../link/frame.js';
import type { Call } from '../proxy/call-kinds.js';
import { type Caller, type CallSettings, type Target, targetOf } from '../proxy/caller.js';
import type { AgentSupervisor } from '../supervision/agent-supervisor.js';
import { Task } from './task.js';

export type KeyOf = (method: string, args: unknown[]) => unknown;

interface Seat {
  readonly member: AgentSupervisor;
  readonly target: Target;
  /** The calls that the member has. */
  readonly tasks: Set<Task>;
  /** Keyed calls that wait while the member ends: its keys move on only when it can run none of their earlier calls. */
  readonly held: Set<Task>;
}

/** FNV-1a. */
function hash(text: string): number {
  let value = 0x811c9dc5;
  for (let index = 0; index < text.length; index++) value = Math.imul(value ^ text.charCodeAt(index), 0x01000193);
  return (value ^ (value >>> 15)) >>> 0;
}

/** Deals a pool's calls. A member gets a call only when it is free, so none waits behind a slow one. */
export class Dispatcher {
  /** Set by the pool's shutdown. */
  closed = false;
  readonly #title: string;
  readonly #caller: Caller;
  readonly #seats: Seat[];
  readonly #keyOf: KeyOf | undefined;
  readonly #maxQueue: number;
  readonly #queue = new Queue<Task>();
  /** The tasks in the queue, or held for a seat, that have not given up. */
  #waiting = 0;
  #turn = 0;

  constructor(title: string, caller: Caller, members: AgentSupervisor[], keyOf: KeyOf | undefined, maxQueue: number) {
    this.#title = title;
    this.#caller = caller;
    this.#keyOf = keyOf;
    this.#maxQueue = maxQueue;
    this.#seats = members.map((member) => ({
      member,
      target: targetOf(member.ref, 'queued'),
      tasks: new Set(),
      held: new Set(),
    }));
    for (const seat of this.#seats) seat.member.onThreadChange = () => this.#threadChanged(seat);
  }

  get idle(): boolean {
    return this.#waiting === 0;
  }

  /** The members that have not ended for good; for calls that need a turn, also not stopped. */
  living(method: string, needsTurn: boolean): AgentSupervisor[] {
    const living = this.#seats.filter((seat) => (needsTurn ? !isOut(seat) : !seat.member.gone));
    if (living.length === 0) throw this.#noMember(method);
    return living.map(({ member }) => member);
  }

  /** The member for a call that skips the queue. */
  choose(call: Call): AgentSupervisor {
    const key = this.#admit(call);
    const seat = key === undefined ? this.#leastBusy(() => true) : this.#seatFor(key);
    return (seat ?? this.#seats.find(({ member }) => !member.gone)!).member;
  }

  call(call: Call, settings: CallSettings, oneway: boolean): Promise<unknown> {
    return new Promise((resolve, reject) => {
      settings.signal?.throwIfAborted();
      const key = this.#admit(call);
      const seat = key !== undefined ? this.#seatFor(key) : this.#unkeyedSeat(oneway);
      const encoder = seat ?? this.#seats.find((each) => !isOut(each));
      if (!encoder) throw this.#noMember(call.method);
      const ready = !!seat && takesCalls(seat) && (key === undefined || seat.held.size === 0);
      if (ready && oneway) return resolve(this.#caller.cast(seat.target, call, settings));
      if (!ready || !isFree(seat)) this.#checkRoom(call);
      const frame = keep(this.#caller.encode(encoder.target, call, settings, oneway));
      const task = new Task(call.method, frame, key, settings, { resolve, reject, gaveUp: this.#gaveUp });
      task.limit(this.#caller.runtime.deadlines, this.#title);
      if (ready) this.#send(task, seat);
      else this.#keep(task, seat);
    });
  }

  #unkeyedSeat(oneway: boolean): Seat | undefined {
    if (oneway) return this.#leastBusy(takesCalls);
    return this.#queue.size === 0 ? this.#leastBusy(isFree) : undefined;
  }

  /** Returns the hash of the call's key. */
  #admit({ method, args }: Call): number | undefined {
    if (this.#seats.every(({ member }) => member.gone)) throw this.#noMember(method);
    if (this.closed) throw new AgentError('STOPPED', `${this.#title} is shutting down, and cannot run ${method}()`);
    const key = this.#keyOf?.(method, args) ?? undefined;
    if (key === undefined) return undefined;
    if (Object(key) !== key) return hash((key as string | number).toString());
    throw invalid(`${this.#title}: key must return a string, a number or undefined, not ${quote(key)}`);
  }

  #checkRoom({ method }: Call): void {
    let waiting = this.#waiting;
    for (const { tasks, member } of this.#seats) waiting += Math.max(0, tasks.size - member.settings.concurrency);
    if (waiting < this.#maxQueue) return;
    const problem = `${waiting} calls wait already, which is maxQueue. Make fewer at once, or raise size or maxQueue`;
    throw new AgentError('QUEUE_FULL', `${this.#title} cannot take ${method}(): ${problem}`);
  }

  #noMember(method: string): AgentError {
    const stopped = this.#seats.some(({ member }) => member.owner.stopped && !member.gone);
    const [code, how] = stopped ? (['STOPPED', 'stopped'] as const) : (['AGENT_DIED', 'ended'] as const);
    return new AgentError(code, `${this.#title} cannot run ${method}(): all its members have ${how}`);
  }

  /** A key stays with its member through a restart, and moves on when that has ended or stopped and has no call left. */
  #seatFor(key: number): Seat | undefined {
    const seats = this.#seats;
    for (let step = 0; step < seats.length; step++) {
      const seat = seats[(key + step) % seats.length];
      if (!isOut(seat) || seat.tasks.size + seat.held.size > 0) return seat;
    }
    return undefined;
  }

  /** Equals take turns. One that is restarting counts as the busiest. */
  #leastBusy(eligible: (seat: Seat) => boolean): Seat | undefined {
    const seats = this.#seats;
    const load = ({ tasks, member }: Seat): number => (member.state === 'running' ? tasks.size : 2 ** 30);
    const first = this.#turn;
    let best: Seat | undefined;
    for (let step = 0; step < seats.length; step++) {
      const seat = seats[(first + step) % seats.length];
      if (isOut(seat) || !eligible(seat) || (best && load(seat) >= load(best))) continue;
      best = seat;
      this.#turn = (first + step + 1) % seats.length;
    }
    return best;
  }

  /** Lets a task wait in the pool: a keyed one for its seat, any other for a free member. */
  #keep(task: Task, seat: Seat | undefined): void {
    this.#waiting++;
    task.waiting = true;
    if (task.key === undefined) this.#queue.push(task);
    else seat!.held.add(task);
  }

  #takeOut(task: Task): void {
    if (task.waiting) this.#waiting--;
    task.waiting = false;
  }

  readonly #gaveUp = (task: Task): void => {
    this.#takeOut(task);
    if (task.key !== undefined) for (const { held } of this.#seats) held.delete(task);
    // Calls that gave up must not pile up behind one that waits.
    if (this.#queue.size <= 2 * this.#waiting + 64) return;
    for (const each of this.#queue.drain()) if (!each.ended) this.#queue.push(each);
  };

  #send(task: Task, seat: Seat): void {
    if (task.oneway) {
      return task.answered(this.#caller.castFrame(seat.target, task.method, task.frame, task.settings));
    }
    const request = this.#caller.request(seat.target, task.method, {
      resolve: (value) => {
        seat.tasks.delete(task);
        task.answered(value);
        this.#deal();
      },
      reject: (error) => {
        seat.tasks.delete(task);
        queueMicrotask(this.#deal);
        if (request.started || task.ended || !task.repeatable) return task.failed(error);
        task.request = undefined;
        this.#keep(task, seat);
      },
    });
    seat.tasks.add(task);
    task.request = request;
    request.start(task.frame);
  }

  readonly #deal = (): void => {
    if (this.#waiting === 0) return void (this.#queue.size > 0 && this.#queue.drain());
    for (const seat of this.#seats) this.#release(seat);
    for (let task = this.#queue.peek(); task; task = this.#queue.peek()) {
      const seat = task.ended ? undefined : this.#leastBusy(task.oneway ? takesCalls : isFree);
      if (!seat && !task.ended && !this.#seats.every(isOut)) return;
      this.#queue.shift();
      this.#takeOut(task);
      if (seat) this.#send(task, seat);
      else task.failedWith(() => this.#noMember(task.method));
    }
  };

  /** Sends on the seat's held calls, oldest first, once no earlier call of their keys can still come back. */
  #release(seat: Seat): void {
    if (seat.held.size === 0 || (isOut(seat) ? seat.tasks.size > 0 : !takesCalls(seat))) return;
    const tasks = [...seat.held].sort((one, other) => one.order - other.order);
    seat.held.clear();
    for (const task of tasks) {
      const next = this.#seatFor(task.key!);
      this.#takeOut(task);
      if (!next) task.failedWith(() => this.#noMember(task.method));
      else if (takesCalls(next) && next.held.size === 0) this.#send(task, next);
      else this.#keep(task, next);
    }
    if (this.#waiting > 0) queueMicrotask(this.#deal);
  }

  #threadChanged({ member, tasks }: Seat): void {
    if (!member.thread) {
      for (const { request, key, repeatable } of tasks) {
        if (key === undefined && repeatable && !request!.taken) request!.lost('crashed', false);
      }
    }
    queueMicrotask(this.#deal);
  }
}

/** Whether its member will never run a call again. */
function isOut({ member }: Seat): boolean {
  return member.gone || member.owner.stopped;
}

/** A member that is restarting does: they wait for its new thread. */
function takesCalls({ member }: Seat): boolean {
  return member.state !== 'ending' && !member.owner.stopped && member.owner.status.phase === 'running';
}

function isFree(seat: Seat): boolean {
  const { member, tasks } = seat;
  return member.state === 'running' && tasks.size < member.settings.concurrency && takesCalls(seat);
}
