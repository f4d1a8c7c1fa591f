// Gives a pool's calls to its members. A call without a key never waits behind a slow one while a member is free.
// Calls with the same key go to the same member, in order.
import { AgentError, invalid, quote } from '../base/errors.js';
import { Queue } from '../base/queue.js';
import { queueMicrotask } from '../base/timers.js';
import { retainFrame } from '../link/frame.js';
import type { Call } from '../proxy/call-kinds.js';
import type { Caller, CallSettings } from '../proxy/caller.js';
import type { AgentSupervisor } from '../supervision/agent-supervisor.js';
import { Member, MOST_AHEAD } from './member.js';
import { Task } from './task.js';

export type KeyOf = (method: string, args: unknown[]) => unknown;

/** FNV-1a. */
function hash(text: string): number {
  let value = 0x811c9dc5;
  for (let index = 0; index < text.length; index++) value = Math.imul(value ^ text.charCodeAt(index), 0x01000193);
  return (value ^ (value >>> 15)) >>> 0;
}

const isFinished = (member: Member): boolean => member.finished;
const takesCalls = (member: Member): boolean => member.takesCalls;
const isFree = (member: Member): boolean => member.free;

export class Dispatcher {
  /** Set by the pool's shutdown. */
  closed = false;
  readonly #members: Member[];
  readonly #queue = new Queue<Task>();
  /** The tasks in the queue, or held for a member, that have not given up. */
  #waiting = 0;
  #nextMember = 0;
  /** Whether some member may have calls that were sent ahead. */
  #sentAhead = false;

  constructor(
    private readonly title: string,
    private readonly caller: Caller,
    supervisors: AgentSupervisor[],
    private readonly keyOf: KeyOf | undefined,
    private readonly maxQueue: number,
  ) {
    this.#members = supervisors.map((supervisor) => new Member(supervisor));
    for (const member of this.#members) member.supervisor.onThreadChange = () => this.#threadChanged(member);
  }

  /** Calls that were sent ahead count too, since they may come back. */
  get waiting(): number {
    return this.#members.reduce((sum, { ahead }) => sum + ahead, this.#waiting);
  }

  get idle(): boolean {
    return this.waiting === 0;
  }

  /** The members that have not ended for good; for calls that need a turn, also not stopped. */
  living(method: string, needsTurn: boolean): AgentSupervisor[] {
    const living = this.#members.filter((member) => (needsTurn ? !member.finished : !member.supervisor.gone));
    if (living.length === 0) throw this.#noMember(method);
    return living.map(({ supervisor }) => supervisor);
  }

  /** The member for a call that skips the queue. */
  choose(call: Call): AgentSupervisor {
    const key = this.#admit(call);
    const member = key === undefined ? this.#leastBusy(() => true) : this.#memberFor(key);
    return (member ?? this.#members.find(({ supervisor }) => !supervisor.gone)!).supervisor;
  }

  call(call: Call, settings: CallSettings, oneway: boolean): Promise<unknown> {
    return new Promise((resolve, reject) => {
      settings.signal?.throwIfAborted();
      const key = this.#admit(call);
      const member = key !== undefined ? this.#memberFor(key) : this.#unkeyedMember(oneway);
      const encoder = member ?? this.#members.find((each) => !each.finished);
      if (!encoder) throw this.#noMember(call.method);
      const ready = !!member && member.takesCalls && (key === undefined || member.held.size === 0);
      if (ready && oneway) return resolve(this.caller.cast(member.target, call, settings));
      if (!ready || !member.free) this.#checkRoom(call);
      const encoded = this.caller.encode(encoder.target, call, settings, oneway);
      encoded.frame = retainFrame(encoded.frame);
      const task = new Task(call.method, encoded, key, settings, { resolve, reject, gaveUp: this.#gaveUp });
      task.setLimits(this.caller.runtime.deadlines, this.title);
      if (ready) this.#send(task, member);
      else this.#hold(task, member);
    });
  }

  #unkeyedMember(oneway: boolean): Member | undefined {
    if (oneway) return this.#leastBusy(takesCalls);
    return this.#queue.size === 0 ? this.#leastBusy(isFree) : undefined;
  }

  /** Returns the hash of the call's key. */
  #admit({ method, args }: Call): number | undefined {
    if (this.#members.every(({ supervisor }) => supervisor.gone)) throw this.#noMember(method);
    if (this.closed) throw new AgentError('STOPPED', `${this.title} is shutting down, and cannot run ${method}()`);
    const key = this.keyOf?.(method, args) ?? undefined;
    if (key === undefined) return undefined;
    if (Object(key) !== key) return hash((key as string | number).toString());
    throw invalid(`${this.title}: key must return a string, a number or undefined, not ${quote(key)}`);
  }

  #checkRoom({ method }: Call): void {
    let waiting = this.#waiting;
    for (const { surplus } of this.#members) waiting += Math.max(0, surplus);
    if (waiting < this.maxQueue) return;
    const problem = `${waiting} calls wait already, which is maxQueue. Make fewer at once, or raise size or maxQueue`;
    throw new AgentError('QUEUE_FULL', `${this.title} cannot take ${method}(): ${problem}`);
  }

  #noMember(method: string): AgentError {
    const stopped = this.#members.some(({ supervisor }) => supervisor.owner.stopped && !supervisor.gone);
    const [code, how] = stopped ? (['STOPPED', 'stopped'] as const) : (['AGENT_DIED', 'ended'] as const);
    return new AgentError(code, `${this.title} cannot run ${method}(): all its members have ${how}`);
  }

  /** A key stays with its member through a restart, and moves on when that has ended or stopped and has no call left. */
  #memberFor(key: number): Member | undefined {
    const members = this.#members;
    for (let step = 0; step < members.length; step++) {
      const member = members[(key + step) % members.length];
      if (!member.finished || member.tasks.size + member.held.size > 0) return member;
    }
    return undefined;
  }

  /** Equally busy members are chosen in rotation. A member that is restarting counts as the busiest. */
  #leastBusy(eligible: (member: Member) => boolean): Member | undefined {
    const members = this.#members;
    const load = ({ tasks, supervisor }: Member): number => (supervisor.state === 'running' ? tasks.size : 2 ** 30);
    const first = this.#nextMember;
    let best: Member | undefined;
    for (let step = 0; step < members.length; step++) {
      const member = members[(first + step) % members.length];
      if (member.finished || !eligible(member) || (best && load(member) >= load(best))) continue;
      best = member;
      this.#nextMember = (first + step + 1) % members.length;
    }
    return best;
  }

  /** Lets a task wait in the pool: a keyed one for its member, any other for a free member. */
  #hold(task: Task, member: Member | undefined): void {
    this.#waiting++;
    task.waiting = true;
    if (task.key !== undefined) member!.held.add(task);
    else if (task.sentBefore) this.#requeue(task);
    else this.#queue.push(task);
  }

  /** A task that has come back from a member gets its old place, which is near the front. */
  #requeue(task: Task): void {
    const older: Task[] = [];
    while ((this.#queue.peek()?.order ?? Infinity) < task.order) older.push(this.#queue.shift()!);
    for (const each of [task, ...older.reverse()]) this.#queue.unshift(each);
  }

  #stopWaiting(task: Task): void {
    if (task.waiting) this.#waiting--;
    task.waiting = false;
  }

  readonly #gaveUp = (task: Task): void => {
    this.#stopWaiting(task);
    if (task.key !== undefined) for (const { held } of this.#members) held.delete(task);
    // Calls that gave up must not pile up behind one that waits.
    if (this.#queue.size <= 2 * this.#waiting + 64) return;
    for (const each of this.#queue.drain()) if (!each.ended) this.#queue.push(each);
  };

  #send(task: Task, member: Member): void {
    if (task.oneway) {
      return task.answered(
        this.caller.cast(member.target, { method: task.method, args: [] }, task.settings, task.encoded),
      );
    }
    const request = this.caller.request(member.target, task.method, {
      resolve: (value) => {
        member.answered(task);
        task.answered(value);
        this.#dispatch();
      },
      reject: (error) => {
        member.tasks.delete(task);
        queueMicrotask(this.#dispatch);
        if (request.started || task.ended || !task.repeatable) return task.failed(error);
        task.request = undefined;
        this.#hold(task, member);
      },
    });
    member.tasks.add(task);
    task.request = request;
    task.sentBefore = true;
    const { stream } = task.settings;
    request.tellsReason = !!stream || task.encoded.signals.length > 0;
    if (stream) request.onItem = (item) => this.#streamed(task, member, item);
    request.start(task.encoded.frame);
  }

  /** A stream holds no turn while its consumer is slow, so its member is free from the first item on. */
  #streamed(task: Task, member: Member, item: unknown): void {
    task.settings.stream!.push(item, task.request!);
    if (member.tasks.delete(task)) this.#dispatch();
  }

  readonly #dispatch = (): void => {
    if (this.#sentAhead) this.#takeBack();
    if (this.#waiting === 0) return void (this.#queue.size > 0 && this.#queue.drain());
    for (const member of this.#members) this.#release(member);
    for (let task = this.#queue.peek(); task; task = this.#queue.peek()) {
      const member = task.ended ? undefined : this.#leastBusy(task.oneway ? takesCalls : isFree);
      if (!member && !task.ended && !this.#members.every(isFinished)) return this.#sendAhead();
      this.#queue.shift();
      this.#stopWaiting(task);
      if (member) this.#send(task, member);
      else task.failedWith(() => this.#noMember(task.method));
    }
  };

  #sendAhead(): void {
    const { runtime } = this.caller;
    for (const member of this.#members) {
      // A call that could have waited here must neither meet this limit, nor make another meet it.
      if (2 * (runtime.openRequests + runtime.unreadReplies + MOST_AHEAD) > runtime.settings.limits.openRequests)
        return;
      for (let room = member.roomAhead; room > 0 && this.#queue.peek()?.movable; room--) {
        const task = this.#queue.shift()!;
        this.#stopWaiting(task);
        this.#send(task, member);
        this.#sentAhead = member.sentAhead = true;
      }
    }
  }

  /** Puts calls that were sent ahead back into the queue, if their member is slow or another is free. */
  #takeBack(): void {
    const oneIsFree = this.#members.some(isFree);
    this.#sentAhead = false;
    for (const member of this.#members) {
      member.sentAhead &&= member.surplus > 0;
      const moves = member.sentAhead && (oneIsFree || member.stalled);
      if (moves && this.#members.some((other) => other !== member && other.takesCalls)) {
        for (const task of member.takeBack()) this.#hold(task, member);
      }
      this.#sentAhead ||= member.sentAhead;
    }
  }

  /** Sends on the member's held calls, oldest first, once no earlier call of their keys can still come back. */
  #release(member: Member): void {
    if (member.held.size === 0 || (member.finished ? member.tasks.size > 0 : !member.takesCalls)) return;
    const tasks = [...member.held].sort((one, other) => one.order - other.order);
    member.held.clear();
    for (const task of tasks) {
      const next = this.#memberFor(task.key!);
      this.#stopWaiting(task);
      if (!next) task.failedWith(() => this.#noMember(task.method));
      else if (next.takesCalls && next.held.size === 0) this.#send(task, next);
      else this.#hold(task, next);
    }
    if (this.#waiting > 0) queueMicrotask(this.#dispatch);
  }

  #threadChanged({ supervisor, tasks }: Member): void {
    if (!supervisor.thread) {
      for (const { request, key, repeatable } of tasks) {
        if (key === undefined && repeatable && !request!.taken) request!.lost('crashed', false);
      }
    }
    queueMicrotask(this.#dispatch);
  }
}
