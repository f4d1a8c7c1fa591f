// What the inspector's server sends its page, as JSON. The page imports this file, so it uses nothing of Node. Lengths
// of time are milliseconds, and rates are per second.

/** Raise it with any change here. A page that gets another version asks to be loaded again. */
export const VERSION = 2;
export const SAMPLE_MS = 1000;

/** The `id` of the host in a link, and the `group` of the actor threads. */
export const HOST = 'host';
export const ACTOR_THREADS = 'threads';

/** An agent, a pool, a kind of actor or an actor thread. A figure that does not apply to its type is absent. */
export interface Row {
  id: string;
  name: string;
  type: 'agent' | 'pool' | 'kind' | 'thread';
  state: 'starting' | 'running' | 'stuck' | 'restarting' | 'stopped' | 'ending';
  /** The id of its pool, or `ACTOR_THREADS`. */
  group?: string;
  parent?: string;
  /** Turns begun. */
  rate: number;
  /** The latest values of `rate`, oldest first. */
  trend: number[];
  /** Of the turns that ended in the last 10 to 20 seconds, if any did. */
  turnTime?: { p50: number; p99: number; max: number };
  queue: number;
  heap?: number;
  restarts?: number;
  errors: number;
  /** The members of a pool, or the active actors of a kind. */
  size?: number;
  /** The age of its oldest turn in progress, or 0. */
  busyFor?: number;
  /** What that turn is, unless it has only just begun. */
  doing?: string;
}

/** One direction of one connection. */
export interface Link {
  /** The ids of rows, `HOST`, or ids that are in `outside`. */
  from: string;
  to: string;
  /** Such as `PUSH`, or `CALL` for proxy and service calls. */
  pattern: string;
  rate: number;
  waiting: number;
  /** Its sender has to wait, or is dropping messages. */
  full: boolean;
}

/** One value for each of `times`, which are epoch milliseconds. */
export interface History {
  times: number[];
  rate: number[];
  p99: (number | null)[];
  queue: number[];
  heap: (number | null)[];
}

export interface EndpointDetail {
  pattern: string;
  alias?: string;
  bound: boolean;
  transport: string;
  peers: number;
  /** Messages that wait for this endpoint, and those that it has sent and that wait for its peers. */
  incoming: number;
  outgoing: number;
}

export interface AgentDetail {
  /** The first endpoints, of `endpointCount`. */
  endpoints: EndpointDetail[];
  endpointCount: number;
  /** Absent until the agent has answered. `age` says how long ago it did, and `wait` how long it is until `time`. */
  timers?: { total: number; age: number; next: { id: string; kind: string; time: number; wait: number }[] };
}

export interface IncidentView {
  id: number;
  type: 'crash' | 'error' | 'deadLetter' | 'warning';
  agent: string;
  key?: string;
  text: string;
  stack?: string;
  count: number;
  time: number;
}

export interface Snapshot {
  version: number;
  time: number;
  process: { pid: number; node: string; uptime: number };
  /** The first ones, of `totals.problems`. */
  problems: { text: string; row?: string }[];
  /** Those in trouble come first, and are always among them. */
  rows: Row[];
  /** How many rows there would be without the cap. */
  rowCount: number;
  links: Link[];
  /** The names of peers that belong to another name server or process, by id. */
  outside: Record<string, string>;
  totals: { agents: number; actors: number; deadLetters: number; problems: number };
  history: History;
  incidents: IncidentView[];
  store?: { place: string; failure?: string; kinds: string[] };
  cluster?: { id: string; namespace: string; connected: boolean; peers: string[] };
  /** For the row that the request named. */
  selected?: { id: string; history: History } & Partial<AgentDetail>;
}
