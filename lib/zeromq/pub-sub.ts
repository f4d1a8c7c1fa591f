// ZeroMQ does not confirm a subscription. So a subscriber follows its topics with a random token, as one more topic:
// once the publisher has that, it has them all. In one process the publisher says so directly. Otherwise it publishes
// the token, but not under 'json' or 'raw', where another program that subscribes to everything would get it too.
import { NO_TOPIC } from '../agent/log.js';
import { invalid, quote } from '../base/errors.js';
import type { SerializerName } from '../codec/serializer.js';
import { now } from '../time/real-time.js';
import { type Bridge, PATIENCE_MS, type Relay } from './bridge.js';
import { marked, markOf, startsWith } from './frames.js';
import { BEHIND, behindSignal, FullSubscribers } from './full-subscribers.js';
import { onlyFrame } from './push-pull.js';
import { publication, spellings, splitPublication } from './topics.js';

/** What a subscription is given to reach a publisher that will not confirm it. */
const UNCONFIRMED_MS = 100;
const SUBSCRIBE = 1;

function echoes(format: SerializerName): boolean {
  return format !== 'json' && format !== 'raw';
}

/** Only `bind` puts a version in an address: one without it may be another program's. */
function isOurs({ endpoint }: Bridge): boolean {
  return endpoint.bound || endpoint.spec.peer!.version !== undefined;
}

export function pubRelay(bridge: Bridge): Relay {
  const { socket, localPeers, endpoint } = bridge;
  const { serializer, logs } = endpoint.spec;
  const full = new FullSubscribers(bridge);
  const write = (frame: Buffer, wanted: () => boolean): Promise<boolean> =>
    bridge.write([frame], wanted, localPeers.across(bridge).filter(({ relay }) => relay.wants?.(frame)).length);
  let subscribed = false;
  /** Whether some subscriber takes every topic. */
  let takesAll = false;
  return {
    role: {
      topics: () => [''],
      async receive({ message, topic = '' }, connection) {
        const payload = message as Buffer;
        if (logs && !takesAll) return bridge.reportDeadLetter(payload, 'closed');
        const frame = publication(topic, payload, serializer);
        if (await write(frame, full.patience(connection, frame.length))) return;
        if (!(await full.passOver(frame))) bridge.reportDeadLetter(payload, 'expired');
      },
    },
    incoming([frame]) {
      if (frame.length === 1) takesAll = frame[0] === SUBSCRIBE;
      if (frame[0] !== SUBSCRIBE) return;
      subscribed = true;
      socket.stir();
      const token = markOf(frame.subarray(1));
      if (token === undefined) return;
      if (token === BEHIND) return full.heardBehind();
      const confirmed = localPeers.across(bridge).filter(({ relay }) => relay.confirmed?.(token));
      if (confirmed.length > 0 || !echoes(serializer)) return;
      // Not awaited: while it waits for room, subscribers that are behind must be heard.
      const deadline = now() + PATIENCE_MS;
      void write(marked(token), () => now() < deadline);
    },
    async ready() {
      // A bound subscriber sends all its topics together, as soon as it has shaken hands.
      await socket.until(() => (logs ? takesAll : subscribed), logs || isOurs(bridge) ? PATIENCE_MS : UNCONFIRMED_MS);
      if (logs && subscribed && !takesAll) throw invalid(`Agent ${quote(endpoint.owner.name)}: setLogger: ${NO_TOPIC}`);
    },
  };
}

export function subRelay(bridge: Bridge): Relay {
  const { socket, localPeers, endpoint } = bridge;
  const { serializer } = endpoint.spec;
  const held = new Map<string, Buffer[]>();
  const signalBehind = behindSignal(bridge);
  /** How many publishers have confirmed each token. */
  const confirmations = new Map<string, number>();
  let inForce = Promise.resolve();

  const confirmed = (token: string): boolean => {
    if (!confirmations.has(token)) return false;
    confirmations.set(token, confirmations.get(token)! + 1);
    socket.stir();
    return true;
  };

  const confirm = async (): Promise<void> => {
    const near = (): number => localPeers.across(bridge).length;
    const certain = near() >= socket.peers || (echoes(serializer) && isOurs(bridge));
    const token = crypto.randomUUID();
    confirmations.set(token, 0);
    const asks = near() > 0 || echoes(serializer);
    if (asks) socket.subscribe(marked(token), true);
    await socket.until(() => confirmations.get(token)! >= socket.peers, certain ? PATIENCE_MS : UNCONFIRMED_MS);
    if (asks) socket.subscribe(marked(token), false);
    confirmations.delete(token);
  };

  endpoint.propagateTopics = () => {
    const topics = new Set(endpoint.topics);
    const added = [...topics].filter((topic) => !held.has(topic));
    for (const topic of added) held.set(topic, spellings(topic));
    for (const prefix of added.flatMap((topic) => held.get(topic)!)) socket.subscribe(prefix, true);
    for (const [topic, prefixes] of held) {
      if (!topics.has(topic) && held.delete(topic)) for (const prefix of prefixes) socket.subscribe(prefix, false);
    }
    return added.length > 0 && socket.peers > 0 ? (inForce = confirm()) : inForce;
  };

  /** A raw frame does not show where its topic ends: this is all that is known of it. */
  const longestMatch = (frame: Buffer): string | undefined => {
    let longest: string | undefined;
    for (const [topic, prefixes] of held) {
      if (topic.length >= (longest?.length ?? 0) && prefixes.some((each) => startsWith(frame, each))) longest = topic;
    }
    return longest;
  };

  return {
    confirmed,
    wants: (frame) => socket.peers > 0 && longestMatch(frame) !== undefined,
    incoming(frames) {
      const frame = onlyFrame(bridge, frames);
      if (!frame) return;
      const token = echoes(serializer) ? markOf(frame) : undefined;
      if (token !== undefined) return void confirmed(token);
      const parts =
        serializer === 'raw' ? { topic: longestMatch(frame), payload: frame } : splitPublication(frame, serializer);
      if (!parts) return bridge.refuse(frame, 'it has no byte 0x80 between its topic and its payload');
      const waiting = bridge.deliver(parts.payload, { topic: parts.topic });
      return waiting && signalBehind(waiting);
    },
  };
}
