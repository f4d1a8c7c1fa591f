import { invalid } from '../base/errors.js';
import { anything, isRecord, optionsOf, text } from '../base/options.js';
import type { HostSide } from '../nameserver/host.js';
import { termChecks } from '../patterns/settings.js';
import type { EndpointOptions } from '../patterns/types.js';
import type { TimeoutOptions } from '../proxy/types.js';
import { pollUntil } from './waiting.js';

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

const probeOptions = optionsOf({ ...termChecks, serializer: anything, topic: text });

export async function openProbe(host: HostSide, address: unknown, options: unknown): Promise<Probe> {
  const { topic, ...rest } = probeOptions(options, 'probe');
  const kind = isRecord(address) ? address.kind : undefined;
  const published = kind === 'PUB' || kind === 'SYNC_PUB';
  if (!published && kind !== 'PUSH') throw invalid('probe: the address must be that of a PUSH, a PUB or a SYNC_PUB');
  if (!published && topic !== undefined) throw invalid('probe: a PUSH has no topics');
  const messages: unknown[] = [];
  const topics: (string | undefined)[] = [];
  const record = (message: unknown, its?: string): void => {
    messages.push(message);
    topics.push(its);
  };
  const endpoint = await host.sockets.connectApart(address, {
    ...rest,
    handler: published ? { [topic ?? '']: record } : record,
  });
  let given = 0;
  const take = (): unknown[] | false => given < messages.length && [messages[given++]];
  return {
    messages,
    topics,
    async next(limit) {
      const taken = await pollUntil('next', limit, take, () => `the probe has had no message beyond its ${given}`);
      return (taken as unknown[])[0];
    },
    close: () => host.station.close(endpoint, 'closed', 0),
  };
}
