// A probe: an endpoint in the host that records what an agent sends, for a test to read.
import { AgentError, invalid, quote } from '../base/errors.js';
import { anything, isRecord, optionsOf, text } from '../base/options.js';
import { deferred } from '../base/promises.js';
import { Queue } from '../base/queue.js';
import { flowControlChecks } from '../messaging/settings.js';
import type { HostImpl } from '../nameserver/host-impl.js';
import type { EndpointOptions } from '../patterns/types.js';
import { within } from '../time/clock.js';
import { timeoutOption, type TimeoutOptions } from '../time/duration.js';
import { KIT_TIMEOUT_MS } from './waiting.js';

/** Options of `probe`. */
export interface ProbeOptions extends Omit<EndpointOptions<never>, 'alias' | 'handler' | 'addr' | 'transport'> {
  /** For a publisher: the prefix to subscribe to. Default: every topic. */
  topic?: string;
}

/** Records what arrives from one address. It keeps everything, so it is for tests only. */
export interface Probe<Message = unknown> {
  /** All that has arrived, in order. */
  readonly messages: Message[];
  /** The topic of each, if they were published. */
  readonly topics: (string | undefined)[];
  /** The first message that `next` has not given yet. Fails after `timeout` (5 s) of real time. */
  next(options?: TimeoutOptions): Promise<Message>;
  /** Disconnects. */
  close(): Promise<void>;
}

const probeOptions = optionsOf({ ...flowControlChecks, serializer: anything, topic: text });

export async function openProbe(host: HostImpl, address: unknown, options: unknown): Promise<Probe> {
  const { topic, ...rest } = probeOptions(options, 'probe');
  const kind = isRecord(address) ? address.kind : undefined;
  const published = kind === 'PUB' || kind === 'SYNC_PUB';
  if (!published && kind !== 'PUSH') {
    throw invalid(`probe: the address must be that of a PUSH, a PUB or a SYNC_PUB, not ${quote(kind ?? address)}`);
  }
  if (!published && topic !== undefined) throw invalid('probe: a PUSH has no topics');
  const messages: unknown[] = [];
  const topics: (string | undefined)[] = [];
  // Apart from `messages`, which a test may empty; boxed, since a message may be `undefined`.
  const unread = new Queue<[unknown]>();
  const readers = new Set<(boxed: [unknown]) => void>();
  let count = 0;
  const record = (message: unknown, its?: string): void => {
    count++;
    messages.push(message);
    topics.push(its);
    const [reader] = readers;
    if (readers.delete(reader)) reader([message]);
    else unread.push([message]);
  };
  const handler = published ? { [topic ?? '']: record } : record;
  const endpoint = await host.patterns.connectInternal(address, { ...rest, handler });
  return {
    messages,
    topics,
    async next(limit) {
      const { timeout = KIT_TIMEOUT_MS } = timeoutOption(limit, 'next');
      if (unread.size > 0) return unread.shift()![0];
      const { promise, resolve: reader } = deferred<[unknown]>();
      readers.add(reader);
      const boxed = await within(timeout, promise);
      if (boxed) return boxed[0];
      readers.delete(reader);
      throw new AgentError('TIMEOUT', `next: after ${timeout} ms, the probe has had no message beyond its ${count}`);
    },
    close: () => host.runtime.close(endpoint, 'closed', 0),
  };
}
