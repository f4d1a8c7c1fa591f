// `stream(target)`: calls whose results come an item at a time. It serves any target that has `OPEN_STREAM`.
import { AgentError, invalid, quote } from '../base/errors.js';
import { integer, optionsOf, signal } from '../base/options.js';
import { Consumer, type ConsumerParts, StreamIterator } from '../messaging/consumer.js';
import { timeout } from '../time/duration.js';
import type { CallSettings } from './call-encoder.js';
import type { Call } from './call-kinds.js';
import { findLive } from './live-arguments.js';

/** The key of a target's `OpenStream`. */
export const OPEN_STREAM = Symbol.for('threadtroupe.openStream');

/** The options of `stream`, after their checks. */
export interface StreamSettings {
  highWaterMark: number;
  signal?: AbortSignal;
  timeout?: number;
}

/** Starts a stream. `consume` does most of that. */
export type OpenStream = (call: Call, options: StreamSettings) => AsyncIterableIterator<unknown>;

/** What `consume` needs to know of a target. */
export interface StreamTarget {
  runtime: ConsumerParts['runtime'];
  title: string;
  /** Those of its ordinary calls. The timeout then holds for each item. */
  settings: CallSettings;
  /** Rewords a timeout. */
  translate?(error: AgentError): unknown;
  /**
   * Makes the call. It gives the items to `settings.stream`, stops when `settings.signal` aborts, and settles after the
   * last item.
   */
  start(settings: CallSettings): Promise<unknown>;
}

const DEFAULT_HIGH_WATER_MARK = 16;

const streamOptions = optionsOf({ highWaterMark: integer(1, 2 ** 24), signal, timeout });

/** Starts a call as a stream. Whatever goes wrong rejects the iterator's `next`. */
export function consume(target: StreamTarget, call: Call, options: StreamSettings): AsyncIterableIterator<unknown> {
  const { runtime, settings } = target;
  const { highWaterMark, timeout = settings.timeout } = options;
  const what = `${target.title}: ${call.method}()`;
  const timeoutError = (): unknown => {
    const error = new AgentError('TIMEOUT', `${what} timed out: its stream gave no item for ${timeout} ms`);
    return target.translate ? target.translate(error) : error;
  };
  const consumer = new Consumer({ highWaterMark, runtime, timeout, timeoutError });
  const start = async (): Promise<unknown> => {
    const signals = [options.signal, settings.signal, ...findLive(call.args).signals.map(({ value }) => value)];
    consumer.listenTo(signals.filter((each) => each !== undefined));
    return target.start({ transfer: settings.transfer, signal: consumer.signal, stream: consumer });
  };
  start().then(
    () => consumer.end(),
    (error: unknown) => consumer.end({ error }),
  );
  return new StreamIterator(consumer);
}

/** Names that are looked for on any value that is awaited, printed or serialized. */
const NOT_METHODS = new Set(['then', 'toJSON']);

export function streamsOf(target: unknown, given: unknown): object {
  const open = (target as { [OPEN_STREAM]?: OpenStream } | null | undefined)?.[OPEN_STREAM];
  if (typeof open !== 'function') {
    throw invalid(
      `stream needs a proxy, a pool, a service client or an actor, without oneway or all, not ${quote(target)}`,
    );
  }
  const options = { highWaterMark: DEFAULT_HIGH_WATER_MARK, ...streamOptions(given, 'stream') };
  return new Proxy(
    {},
    {
      get(plain, method) {
        if (typeof method === 'symbol' || method in plain || NOT_METHODS.has(method)) {
          return Reflect.get(plain, method) as unknown;
        }
        // The target lacks the names that frameworks probe.
        if (Reflect.get(target as object, method) === undefined) return undefined;
        return (...args: unknown[]) => open.call(target, { method, args }, options);
      },
    },
  );
}
