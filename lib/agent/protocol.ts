// What an agent's thread and the name server send each other over their `ControlChannel`.
import type { MessagePort } from 'node:worker_threads';
import type { AgentRef } from '../codec/agent-ref.js';
import type { Packed } from '../codec/packed.js';
import type { ControlChannel } from '../link/control-channel.js';
import type { IdleReport } from '../messaging/idle.js';
import type { DeadLetter, Notice, WiringApi } from '../messaging/protocol.js';
import type { KindDefinition, KindInfo, KindNotice } from '../proxy/actor-kind.js';
import type { KindLookup } from '../proxy/actor-router.js';
import type { AgentLookup } from '../proxy/directory.js';
import type { TimerInfo } from '../schedule/types.js';
import type { Launch, Settings } from './launch.js';
import type { LogRecord } from './log-record.js';

export interface Terminal {
  colorDepth: number;
  columns: number;
  rows: number;
}

/** What a thread is told of the host's process. */
export interface HostProcess {
  /** Each is absent if that stream is a pipe or a file. */
  terminals: Record<'stdout' | 'stderr', Terminal | undefined>;
  /** The `TZ` of the agent's `env`, unless it is the host's too. */
  otherZone: string | undefined;
}

/** A thread's `workerData.threadtroupe`. */
export interface ThreadSetup {
  ref: AgentRef;
  launch: Launch;
  settings: Settings;
  /** How many threads the agent has had before this one. */
  restarts: number;
  /** Calls to make again, in order, each a `Call`. */
  journal: Packed[];
  /** The kinds of actor in this process. Later changes come as notices. */
  kinds: KindInfo[];
  /** For an actor thread of a name server that has a store. */
  store: { port: MessagePort; maxStateBytes: number; requestCount: SharedArrayBuffer | undefined } | undefined;
  /** The `context` option: a flag, or a module's URL. */
  context: boolean | string;
  /** The memory of a virtual clock. */
  clock: SharedArrayBuffer | undefined;
  status: SharedArrayBuffer;
  inFlight: SharedArrayBuffer;
  port: MessagePort;
  host: HostProcess;
}

/** What the name server can ask of a thread. */
export interface ThreadApi {
  /** Resolves when the agent takes turns. */
  start(): Promise<void>;
  pauseTimers(): void;
  /** How many timers are pending, and up to `count` that run soon. */
  nextTimers(count: number): { total: number; next: TimerInfo[] };
  waitUntilIdle(exact: boolean, ms: number): Promise<IdleReport>;
  /** Handles what has been sent to it so far, for at most `ms`. */
  drain(ms: number): Promise<void>;
  /** Waits at most `ms` for its sends to find room, and fails them if nothing moves. */
  unblock(ms: number): Promise<void>;
  /**
   * Drains for at most `drainMs`, runs `onStop`, gives suspended responses what is left of `ms` and closes every
   * endpoint. Resolves to whether the thread has `exit` listeners.
   */
  stop(drainMs: number, ms: number): Promise<boolean>;
  /** Runs the thread's `exit` listeners and ends it, so it never answers. */
  exit(): void;
  /** `exit` is an `ExitEvent`. */
  childExited(exit: Packed): void;
  /** The rest is for actor threads. This resolves to the names of the class's methods. */
  loadKind(definition: KindDefinition): Promise<string[]>;
  drainKind(name: string, deactivate: boolean, ms: number): Promise<number>;
  stopKind(name: string, ms: number): Promise<void>;
  releaseKeys(name: string, ms: number): Promise<void>;
  runDeactivationHooks(ms: number): Promise<void>;
}

/** What a thread can ask of the name server. */
export interface ServerApi extends WiringApi, AgentLookup, KindLookup {
  runChild(launch: Launch): Promise<AgentRef>;
  /** Whether the caller is the one to run this slot of a singleton cron job. */
  claimSlot(alias: string, slot: number): Promise<boolean>;
}

/** Reports of which a thread can make any number, so their flow is bounded. `context` is the trace context. */
export type Output =
  /** `relayed`: a logger has it, so the console need not. */
  | { type: 'log'; record: LogRecord; relayed: boolean; context?: Packed }
  | { type: 'print'; stream: 'stdout' | 'stderr'; chunk: Uint8Array }
  | { type: 'error'; source: string; error: Packed; actor?: { kind: string; key: string }; context?: Packed }
  | { type: 'deadLetter'; deadLetter: DeadLetter };

function bytesIn(output: Output): number {
  if (output.type === 'log') return output.record.message.length;
  if (output.type === 'print') return output.chunk.length;
  return (output.type === 'error' ? output.error : output.deadLetter.message).bytes.length;
}

/** What an output counts for against the bound on unread output: one, and one more for each 4 KiB. */
export function weightOfOutput(output: Output): number {
  return 1 + (bytesIn(output) >> 12);
}

export type ThreadReport =
  | Output
  /** The thread is about to end because of this. */
  | { type: 'crash'; error: Packed }
  /** A child process has started or, without `program`, ended. */
  | { type: 'subprocess'; pid: number; program: string | undefined }
  | { type: 'inFlight'; memory: SharedArrayBuffer }
  /** Puts or, without `call`, removes an entry of the journal. */
  | { type: 'journal'; key: string; call: Packed | undefined };

export type ThreadControl = ControlChannel<ServerApi, Notice | KindNotice, ThreadReport>;
export type ServerControl = ControlChannel<ThreadApi, ThreadReport, Notice | KindNotice>;
