// A ZeroMQ socket, with what its monitor reports of its peers. All waits here are in real time.
import { rmSync } from 'node:fs';
import type * as ZeroMq from 'zeromq';
import { codeOf } from '../base/errors.js';
import { type Deferred, deferred, ignore } from '../base/promises.js';
import { setImmediate } from '../base/timers.js';
import { now, realClock } from '../time/clock.js';
import { type IpcProxy, startIpcProxy } from './ipc-proxy.js';

export type SocketType = 'Push' | 'Pull' | 'XPublisher' | 'Subscriber' | 'Dealer' | 'Router';
type Native = ZeroMq.Socket & ZeroMq.Readable & ZeroMq.Writable & Pick<ZeroMq.Subscriber, 'subscribe' | 'unsubscribe'>;

/**
 * ZeroMQ takes any client without a greeting, such as an HTTP client, for a peer of its first protocol, and would deal
 * it messages. With a security domain it insists on a handshake that names the socket type.
 */
const REQUIRE_HANDSHAKE = { zapDomain: 'threadtroupe' };

const OPTIONS: Record<SocketType, object> = {
  // `immediate`: nothing is queued for a peer that is not there, so what cannot leave stays where it can be reported.
  Push: { immediate: true, ...REQUIRE_HANDSHAKE },
  Pull: {},
  XPublisher: { immediate: true, noDrop: true, verbosity: 'allSubs' },
  Subscriber: {},
  // With `immediate`, it would drop the replies that a peer sent just before it left.
  Dealer: REQUIRE_HANDSHAKE,
  // `handover`: a connection that broke without a word must not keep its routing id from the one that replaces it.
  Router: { immediate: true, mandatory: true, handover: true },
};

/** Twice the highest `limits.messageBytes`. ZeroMQ hangs up on a peer that announces more, instead of allocating it. */
const MAX_FRAME_BYTES = 2 ** 30;
/** ZeroMQ does not say when a publisher's or router's peer has room again, so a refused send is tried this often. */
const MAX_RETRY_MS = 16;

/** ZeroMQ reports at once that it will connect again. After this long without that, it is taken to have given up. */
const GIVEN_UP_MS = 200;

const IPC = 'ipc://';

let context: ZeroMq.Context | undefined;

export class Socket {
  url = '';
  /** How many connections have completed their handshake. */
  peers = 0;
  hadPeer = false;
  /** Whether the last attempt to connect found nobody. */
  refused = false;
  /** Whether the last send found no room. */
  full = false;
  closed = false;
  onPeerLost: () => void = ignore;
  /** Called once for each stretch in which connections end before their handshake. */
  onHandshakeFailure: () => void = ignore;
  /** Sends wait while this is true. Whoever makes it false calls `notify`. */
  sendsPaused: () => boolean = () => false;
  readonly #native: Native;
  readonly #ended: Promise<void>;
  /** The file that ZeroMQ made, and would leave behind. */
  #file: string | undefined;
  #ipcProxy: IpcProxy | undefined;
  #connections = 0;
  /** Whether ZeroMQ itself connects, as it does unless the socket is bound or behind an `IpcProxy`. */
  #connects = false;
  /** Whether that connection has ended, and no attempt at another has followed. */
  #abandoned = false;
  #handshakeFailed = false;
  #change: Deferred<void> | undefined;

  constructor(zeromq: typeof ZeroMq, type: SocketType, highWaterMark: number) {
    // The default of 1,023 sockets is too few, as each monitor takes two more.
    context ??= new zeromq.Context({ maxSockets: 2 ** 15, blocky: false });
    const options = { context, tcpKeepalive: 1, tcpKeepaliveIdle: 30, maxMessageSize: MAX_FRAME_BYTES };
    const native = (this.#native = new zeromq[type]({ ...options, ...OPTIONS[type] }) as unknown as Native);
    if ('sendHighWaterMark' in native) Object.assign(native, { sendTimeout: 0, sendHighWaterMark: highWaterMark });
    if ('receiveHighWaterMark' in native) native.receiveHighWaterMark = highWaterMark;
    try {
      this.#ended = this.#watch(native.events);
    } catch (error) {
      native.close();
      throw error;
    }
  }

  async open(url: string, bind: boolean): Promise<void> {
    const native = this.#native;
    native.ipv6 = url.startsWith('tcp://[');
    if (bind) await native.bind(url);
    else native.connect(url);
    this.#connects = !bind;
    this.url = bind ? native.lastEndpoint! : url;
    if (bind && url.startsWith(IPC)) this.#file = url.slice(IPC.length);
  }

  /** Opens an ipc socket behind an `IpcProxy`, bound privately at `inner`. */
  async openProxied(url: string, bind: boolean, inner: string): Promise<void> {
    const path = url.slice(IPC.length);
    await this.open(IPC + inner, true);
    this.url = url;
    this.#ipcProxy = await startIpcProxy(path, bind, inner, () => {
      this.refused = true;
      this.notify();
    });
  }

  /** Ends new ipc connections. The file is removed only once, so a later one at the same path is never touched. */
  removeFiles(): void {
    this.#ipcProxy?.stopConnecting();
    try {
      if (this.#file) rmSync(this.#file, { force: true });
    } catch {
      // The next bind at that path finds the socket dead, and removes it.
    }
    this.#file = undefined;
  }

  subscribe(prefix: Buffer, on: boolean): void {
    if (!this.closed) this.#native[on ? 'subscribe' : 'unsubscribe'](prefix);
  }

  /** Waits up to `ms` for `holds`, or for the socket to close. It checks at each monitor event and each `notify`. */
  async waitFor(holds: () => boolean, ms: number): Promise<void> {
    let late = false;
    const expire = (): void => {
      late = true;
      this.notify();
    };
    const cancel = ms === Infinity ? ignore : realClock.wakeAt(now() + ms, expire);
    while (!late && !this.closed && !holds()) await (this.#change ??= deferred()).promise;
    cancel();
  }

  /** Waits for `ms`, or for the socket to close. */
  sleep(ms: number): Promise<void> {
    return this.waitFor(() => false, ms);
  }

  notify(): void {
    this.#change?.resolve();
    this.#change = undefined;
  }

  /** Resolves to whether ZeroMQ took the message. It waits for room as long as it is open and `wanted` holds. */
  async send(frames: Buffer[], wanted: () => boolean = () => true): Promise<boolean> {
    for (let retryMs = 1; !this.closed; retryMs = Math.min(retryMs * 2, MAX_RETRY_MS)) {
      while (this.sendsPaused() && !this.closed) await this.waitFor(() => !this.sendsPaused(), Infinity);
      try {
        await this.#native.send(frames);
        this.full = false;
        return true;
      } catch (error) {
        if (codeOf(error) !== 'EAGAIN') return false;
      }
      this.full = this.peers > 0;
      if (!wanted()) return false;
      if (this.full) await this.sleep(retryMs);
      else await this.waitFor(() => this.peers > 0 || !wanted(), 1000);
      // A peer that is still there is tried once more, since it may have made room meanwhile.
      if (this.peers === 0 && !wanted()) return false;
    }
    return false;
  }

  /** Publishes to the subscribers that have room. The others get nothing more until their queue is half empty. */
  async sendPastFull(frames: Buffer[]): Promise<boolean> {
    if (this.closed) return false;
    this.#setNoDrop(false);
    // With no timeout, the send is made before the call returns.
    const sent = this.#native.send(frames).then(
      () => true,
      () => false,
    );
    this.#setNoDrop(true);
    this.full = false;
    return sent;
  }

  /** Calls `each` with every message until the socket closes, and awaits it before it reads the next. */
  async read(each: (frames: Buffer[]) => Promise<unknown> | void): Promise<void> {
    while (!this.closed) {
      const frames = await this.#native.receive().catch(ignore);
      if (frames) await each(frames);
    }
  }

  /** Resolves when the socket is gone, to whether what it had queued reached the operating system within `linger`. */
  async close(linger: number): Promise<boolean> {
    const deadline = now() + linger;
    this.closed = true;
    this.#native.linger = Math.ceil(linger);
    this.#native.close();
    this.removeFiles();
    this.#ipcProxy?.close();
    this.notify();
    await this.#ended;
    // ZeroMQ's timer counts whole milliseconds, from a clock that it reads now and then.
    return linger === 0 || now() < deadline - 5;
  }

  /** The zeromq package warns that this option needs a new bind, though ZeroMQ reads it at each send. */
  #setNoDrop(noDrop: boolean): void {
    const { emitWarning } = process as { emitWarning: typeof process.emitWarning };
    process.emitWarning = ignore;
    try {
      Object.assign(this.#native, { noDrop });
    } finally {
      process.emitWarning = emitWarning;
    }
  }

  /** After a peer has broken the protocol, as one of the wrong type does, ZeroMQ never connects again by itself. */
  async #reconnectIfAbandoned(): Promise<void> {
    const native = this.#native;
    this.#abandoned = true;
    do {
      await this.waitFor(() => !this.#abandoned, GIVEN_UP_MS);
      // After a busy stretch, timers run before the monitor is read.
      await new Promise((resolve) => setImmediate(resolve));
      if (this.closed || !this.#abandoned) return;
      // Disconnecting discards what has come and is still unread.
    } while (native.readable);
    this.#abandoned = false;
    try {
      native.disconnect(this.url);
    } catch {
      // It had forgotten the address already.
    }
    native.connect(this.url);
  }

  async #watch(events: ZeroMq.Observer): Promise<void> {
    for await (const { type } of events) {
      if (type === 'disconnect' && this.#connects) void this.#reconnectIfAbandoned();
      else if (type.startsWith('connect')) this.#abandoned = false;

      if (type === 'accept' || type === 'connect') this.#connections++;
      else if (type === 'handshake') [this.peers, this.hadPeer, this.refused] = [this.peers + 1, true, false];
      else if (type === 'connect:retry') this.refused = true;
      // The event does not say whether that connection had got as far as a handshake.
      else if (type === 'disconnect' && --this.#connections < this.peers) {
        this.peers--;
        this.#handshakeFailed = false;
        if (!this.closed) this.onPeerLost();
      } else if (type === 'disconnect' && !this.closed) {
        this.refused = true;
        if (!this.#handshakeFailed) this.onHandshakeFailure();
        this.#handshakeFailed = true;
      }
      this.notify();
    }
  }
}
