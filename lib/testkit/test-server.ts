// The test kit's name server, whose agents follow a virtual clock that the test moves.
import { AgentError, invalid, quote } from '../base/errors.js';
import { optionsOf } from '../base/options.js';
import { ignore } from '../base/promises.js';
import type { Address } from '../messaging/address.js';
import { NameServer } from '../nameserver/name-server.js';
import { type NameServerImpl, prepareServer, serverChecks } from '../nameserver/name-server-impl.js';
import type { NameServerOptions } from '../nameserver/types.js';
import type { Incoming } from '../patterns/types.js';
import { storeOption } from '../store/store-thread.js';
import { waitForQuiescence } from '../supervision/quiescence.js';
import { type Duration, duration, timeoutOption, type TimeoutOptions } from '../time/duration.js';
import { END_OF_TIME, type Instant, instant } from '../time/instant.js';
import { VirtualClock } from '../time/virtual-clock.js';
import { openProbe, type Probe, type ProbeOptions } from './probe.js';
import { KIT_TIMEOUT_MS } from './waiting.js';

/** Options of `runTestServer`. */
export interface TestServerOptions extends NameServerOptions {
  /** Where the virtual wall clock starts. Default: the real time. */
  now?: Instant;
}

/** A name server with real threads and a virtual clock. Each `timeout` here is real time, for one settling. */
export class TestServer extends NameServer {
  readonly #impl: NameServerImpl = NameServer.implOf(this);
  readonly #clock = this.#impl.deadlines.clock as VirtualClock;
  /** Moves of the clock happen one after another. */
  #moving: Promise<unknown> = Promise.resolve();

  /** The virtual wall clock, in epoch milliseconds. */
  now(): number {
    return this.#clock.wall();
  }

  /** Resolves when nothing more can happen without time passing. After `timeout` (5 s) it says who is busy. */
  async settle(options?: TimeoutOptions): Promise<void> {
    await this.#settler('settle', options)();
  }

  /** Steps through every deadline in the next `time`, in order, and settles after each. */
  async advance(time: Duration, options?: TimeoutOptions): Promise<void> {
    const ms = duration(time, 'advance: duration');
    if (this.now() + ms > END_OF_TIME) throw invalid(`advance: a Date cannot hold the time ${quote(time)} from now`);
    const settle = this.#settler('advance', options);
    await this.#move(async () => {
      const end = this.#clock.monotonic() + ms;
      let next = await settle();
      while (this.#clock.monotonic() < end) {
        this.#clock.set(Math.min(next, end));
        next = await settle();
      }
    });
  }

  /** Moves the wall clock alone, as a suspend or a time correction does, and settles. */
  async setWallClock(time: Instant, options?: TimeoutOptions): Promise<void> {
    const wall = instant(time, 'setWallClock: time');
    const settle = this.#settler('setWallClock', options);
    await this.#move(async () => {
      await settle();
      this.#clock.setWall(wall);
      await settle();
    });
  }

  /** Connects to a pusher or publisher, and records what it sends. */
  probe<To extends Address>(address: To, options?: ProbeOptions): Promise<Probe<Incoming<To>>> {
    return openProbe(this.#impl.host, address, options) as Promise<Probe<Incoming<To>>>;
  }

  #move(move: () => Promise<void>): Promise<void> {
    const moved = this.#moving.then(move);
    this.#moving = moved.catch(ignore);
    return moved;
  }

  /** Returns a function that waits until all is idle, and resolves to the next deadline. */
  #settler(call: string, options: unknown): () => Promise<number> {
    const { timeout = KIT_TIMEOUT_MS } = timeoutOption(options, call);
    const impl = this.#impl;
    return async () => {
      const { busy, next } = await waitForQuiescence(impl, impl.host.runtime, true, timeout);
      if (busy.length > 0)
        throw new AgentError('TIMEOUT', `${call}: not settled after ${timeout} ms: ${busy.join('; ')}`);
      return next;
    };
  }
}

const testOptions = optionsOf({ ...serverChecks, now: instant });

/** Starts a name server whose agents' time moves only by `advance` and `setWallClock`. */
export async function runTestServer(options?: TestServerOptions): Promise<TestServer> {
  const { now = Date.now(), ...rest } = testOptions(options, 'runTestServer');
  rest.store ??= storeOption('memory', 'store');
  return new TestServer(await prepareServer('runTestServer', rest, VirtualClock.allocate(now)));
}
