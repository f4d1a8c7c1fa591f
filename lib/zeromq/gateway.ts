// Gives each 'tcp' and 'ipc' endpoint a ZeroMQ socket and a bridge to it. The sockets are all in the name server's
// thread, because terminating a worker that holds one aborts the process.
import type * as ZeroMq from 'zeromq';
import { AgentError, codeOf, type ErrorCode, invalid, quote } from '../base/errors.js';
import { ignore } from '../base/promises.js';
import { loadSerializer } from '../codec/serializers.js';
import { ADDRESS_VERSION, type InternalAddress } from '../messaging/address.js';
import { type IdleReport, pollUntil } from '../messaging/idle.js';
import { type EndpointKind, KINDS } from '../messaging/kinds.js';
import type { EndpointSpec } from '../messaging/protocol.js';
import { now, until } from '../time/clock.js';
import type { EndpointRecord } from '../wiring/endpoint-record.js';
import type { Gateway } from '../wiring/gateway.js';
import { Bridge, type Relay } from './bridge.js';
import { LocalPeers } from './local-peers.js';
import { locate, privateFile } from './locations.js';
import { pubRelay, subRelay } from './pub-sub.js';
import { pullRelay, pushRelay } from './push-pull.js';
import { repRelay, reqRelay } from './req-rep.js';
import { Socket, type SocketType } from './socket.js';

const PATTERNS: Partial<Record<EndpointKind, [SocketType, (bridge: Bridge) => Relay]>> = {
  PUSH: ['Push', pushRelay],
  PULL: ['Pull', pullRelay],
  PUB: ['XPublisher', pubRelay],
  SUB: ['Subscriber', subRelay],
  REQ: ['Dealer', reqRelay],
  REP: ['Router', repRelay],
};

/** The length of ZeroMQ's own queue for each peer. It is short, because what is lost from it cannot be reported. */
const MAX_QUEUED = 256;
/** The part of a shutdown's time that is kept for closing the sockets. */
const CLOSING_MS = 200;

export class ZeroMqGateway implements Gateway {
  readonly #bridges = new Set<Bridge>();
  /** Sockets open one at a time, so that two binds cannot both find an ipc path free. */
  static #lastOpening: Promise<unknown> | undefined;
  #opening = 0;
  #progress = 0;

  serves({ transport }: EndpointSpec): boolean {
    return transport !== 'inproc';
  }

  async open(endpoint: EndpointRecord): Promise<InternalAddress> {
    const { kind, transport, serializer, peer } = endpoint.spec;
    this.#opening++;
    const made = Promise.resolve(ZeroMqGateway.#lastOpening).then(() => this.#bridge(endpoint));
    ZeroMqGateway.#lastOpening = made.catch(ignore);
    const bridge = await made.finally(() => this.#opening--);
    await bridge.open();
    const addr = bridge.socket.url.slice(`${transport}://`.length);
    return peer ?? { version: ADDRESS_VERSION, role: 'server', kind, transport, addr, serializer };
  }

  async waitUntilIdle(exact: boolean, ms: number): Promise<IdleReport> {
    const busy = (): Bridge | undefined => [...this.#bridges].find((bridge) => bridge.busy(exact));
    if (this.#bridges.size > 0) await pollUntil(() => !busy(), ms);
    const progress = [...this.#bridges].reduce(
      (sum, { counterpart }) => sum + counterpart.runtime.progress,
      this.#progress,
    );
    const url = busy()?.socket.url;
    return { busy: url && `messages at ${url}`, progress, next: undefined };
  }

  async close(ms: number): Promise<void> {
    const deadline = now() + Math.max(ms, CLOSING_MS);
    const gone = (): boolean => {
      for (const bridge of this.#bridges) bridge.limitLinger(deadline - CLOSING_MS - now());
      return this.#bridges.size === 0 && this.#opening === 0;
    };
    if (!gone()) await pollUntil(gone, until(deadline));
    for (const bridge of this.#bridges) bridge.reportUnflushed();
  }

  async #bridge(endpoint: EndpointRecord): Promise<Bridge> {
    const { spec, owner, bound } = endpoint;
    const { kind, transport, peer, flowControl } = spec;
    const what = `${quote(owner.name)} cannot ${bound ? 'bind' : 'connect to'} a ${peer?.kind ?? kind} over ${transport}`;
    const [type, makeRelay] = PATTERNS[kind] ?? [];
    if (!type) throw invalid(`${what}: ZeroMQ carries PUSH/PULL, PUB/SUB and REQ/REP; channels need 'inproc'`);
    const zeromq = await loadZeroMq(what);
    // Failures cross as superjson under any serializer.
    await loadSerializer(kind === 'REQ' || kind === 'REP' ? 'superjson' : spec.serializer);
    let socket: Socket | undefined;
    try {
      const url = `${transport}://${await locate(spec, what)}`;
      if (bound) await evictLingering(url);
      socket = new Socket(zeromq, type, Math.min(flowControl.highWaterMark ?? Infinity, MAX_QUEUED));
      if (transport === 'ipc' && !KINDS[kind].writes) await socket.openProxied(url, bound, await privateFile(what));
      else await socket.open(url, bound);
    } catch (error) {
      await socket?.close(0);
      throw socketError(error, what, peer?.addr ?? spec.addr ?? spec.host);
    }
    const bridge = new Bridge(endpoint, socket, makeRelay!);
    this.#bridges.add(bridge);
    void bridge.ended.then(() => {
      this.#bridges.delete(bridge);
      this.#progress += bridge.counterpart.runtime.progress;
    });
    return bridge;
  }
}

async function loadZeroMq(what: string): Promise<typeof ZeroMq> {
  try {
    return await import('zeromq');
  } catch (cause) {
    const problem = `the 'tcp' and 'ipc' transports need the zeromq package, which could not be loaded`;
    throw new AgentError('NOT_FOUND', `${what}: ${problem}. Run: npm install zeromq@6`, { cause });
  }
}

/** Turns what ZeroMQ or the file system threw at a bind or connect into an error for the user. */
function socketError(cause: unknown, what: string, addr: string | undefined): AgentError {
  if (cause instanceof AgentError) return cause;
  const error = (code: ErrorCode, problem: string): AgentError =>
    new AgentError(code, `${what}${addr === undefined ? '' : ` at ${quote(addr)}`}: ${problem}`, { cause });
  if (codeOf(cause) === 'EADDRINUSE') return error('NAME_TAKEN', 'it is in use; choose another addr');
  if (codeOf(cause) === 'EMFILE') return error('LIMIT', 'too many files are open; raise ulimit -n');
  return error(codeOf(cause) === 'EACCES' ? 'FORBIDDEN' : 'INVALID_ARGUMENT', (cause as Error).message);
}

/** An endpoint that has closed keeps its port while it lingers, but not against a new bind. */
async function evictLingering(url: string): Promise<void> {
  for (const old of LocalPeers.at(url)?.bridges ?? []) {
    if (!old.endpoint.bound || old.endpoint.state !== 'closing') continue;
    old.limitLinger(old.socket.peers > 0 ? 1000 : 0);
    await pollUntil(() => !LocalPeers.at(url)?.bridges.has(old), 2000);
  }
}
