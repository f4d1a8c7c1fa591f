import { AgentError, invalid, quote } from '../../base/errors.js';
import { Queue } from '../../base/queue.js';
import { keep } from '../../link/frame.js';
import { type Caller, type CallSettings, type Target, targetOf } from '../../proxy/caller.js';
import type { Call } from '../../proxy/lanes.js';
import type { Member } from '../member.js';
import { Task } from './task.js';

export type KeyOf = (method: string, args: unknown[]) => unknown;

interface Seat {
  readonly member: Member;
  readonly target: Target;
  readonly tasks: Set<Task>;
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
  /** The tasks in the queue that have not given up. */
  #queued = 0;
  #turn = 0;

  constructor(title: string, caller: Caller, members: Member[], keyOf: KeyOf | undefined, maxQueue: number) {
    this.#title = title;
    this.#caller = caller;
    this.#keyOf = keyOf;
    this.#maxQueue = maxQueue;
    this.#seats = members.map((member) => ({ member, target: targetOf(member.ref, 'queued'), tasks: new Set() }));
    for (const seat of this.#seats) seat.member.onThreadChange = () => this.#threadChanged(seat);
  }

  get idle(): boolean {
    return this.#queued === 0;
  }

  /** The members that have not ended for good. */
  living(method: string): Member[] {
    const living = this.#seats.filter(({ member }) => !member.gone).map(({ member }) => member);
    if (living.length === 0) throw this.#noMember(method);
    return living;
  }

  /** The member for a call that does not wait in the pool. */
  choose(call: Call): Member {
    return (this.#seatFor(this.#admit(call)) ?? this.#leastBusy(() => true)!).member;
  }

  call(call: Call, settings: CallSettings): Promise<unknown> {
    return new Promise((resolve, reject) => {
      settings.signal?.throwIfAborted();
      const key = this.#admit(call);
      const seat = this.#seatFor(key) ?? (this.#queued === 0 ? this.#leastBusy(isFree) : undefined);
      if (!seat || !isFree(seat)) this.#checkRoom(call);
      const frame = keep(this.#caller.encode((seat ?? this.#leastBusy(() => true)!).target, call, settings));
      const task = new Task(call.method, frame, key, { resolve, reject, gaveUp: this.#gaveUp });
      task.limit(settings, this.#caller.station.deadlines, this.#title);
      if (seat) this.#send(task, seat);
      else this.#enqueue(task);
    });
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
    let waiting = this.#queued;
    for (const { tasks, member } of this.#seats) waiting += Math.max(0, tasks.size - member.settings.concurrency);
    if (waiting < this.#maxQueue) return;
    const problem = `${waiting} calls wait already, which is maxQueue. Make fewer at once, or raise size or maxQueue`;
    throw new AgentError('QUEUE_FULL', `${this.#title} cannot take ${method}(): ${problem}`);
  }

  #noMember(method: string): AgentError {
    return new AgentError('AGENT_DIED', `${this.#title} cannot run ${method}(): all its members have ended`);
  }

  /** A key stays with its member through a restart, and moves on only when that member has ended for good. */
  #seatFor(key: number | undefined): Seat | undefined {
    if (key === undefined) return undefined;
    const seats = this.#seats;
    for (let step = 0; step < seats.length; step++) {
      const seat = seats[(key + step) % seats.length];
      if (!seat.member.gone) return seat;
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
      if (seat.member.gone || !eligible(seat) || (best && load(seat) >= load(best))) continue;
      best = seat;
      this.#turn = (first + step + 1) % seats.length;
    }
    return best;
  }

  #enqueue(task: Task): void {
    this.#queued++;
    this.#queue.push(task);
  }

  readonly #gaveUp = (): void => {
    // Calls that gave up must not pile up behind one that waits.
    if (this.#queue.size <= 2 * --this.#queued + 64) return;
    for (const task of this.#queue.drain()) if (!task.ended) this.#queue.push(task);
  };

  #send(task: Task, seat: Seat): void {
    const done = (): void => {
      seat.tasks.delete(task);
      queueMicrotask(this.#deal);
    };
    const request = this.#caller.request(seat.target, task.method, {
      resolve: (value) => {
        seat.tasks.delete(task);
        task.answered(value);
        this.#deal();
      },
      reject: (error) => {
        done();
        if (request.started || task.ended || !task.repeatable) return task.failed(error);
        task.request = undefined;
        this.#enqueue(task);
      },
    });
    seat.tasks.add(task);
    task.request = request;
    request.start(task.frame);
  }

  readonly #deal = (): void => {
    for (let task = this.#queue.peek(); task; task = this.#queue.peek()) {
      if (!task.ended) {
        const seat = this.#seatFor(task.key) ?? this.#leastBusy(isFree);
        if (!seat && this.#seats.some(({ member }) => !member.gone)) return;
        // Its calls fail for as long as it is ending, so wait for that to be over.
        if (seat?.member.state === 'ending') return;
        this.#queue.shift();
        if (!seat) task.failed(this.#noMember(task.method));
        else {
          this.#queued--;
          this.#send(task, seat);
        }
      } else this.#queue.shift();
    }
  };

  #threadChanged({ member, tasks }: Seat): void {
    if (!member.thread) {
      for (const { request, key, repeatable } of tasks) {
        if (key === undefined && repeatable && !request!.taken) request!.lost('crashed', false);
      }
    }
    queueMicrotask(this.#deal);
  }
}

function isFree({ member, tasks }: Seat): boolean {
  return member.state === 'running' && tasks.size < member.settings.concurrency;
}
