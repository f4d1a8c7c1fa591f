// The relays for PUB and SUB. ZeroMQ does not confirm a subscription, so a subscriber follows its topics with a random
// token: once the publisher has that, it has them all. In one process the publisher confirms it directly. Otherwise it
// publishes the token, but not under 'json' or 'raw', where another program that takes every topic would get it too.
import { NO_TOPIC } from '../agent/log.js';
import { invalid, quote } from '../base/errors.js';
import type { SerializerName } from '../codec/serializer.js';
import { now } from '../time/clock.js';
import { type Bridge, PEER_TIMEOUT_MS, type Relay } from './bridge.js';
import { controlFrame, controlText } from './frames.js';
import { BEHIND, behindSignal, FullSubscribers } from './full-subscribers.js';
import { prefixesOf, publication, splitPublication } from './topics.js';

/** How long a subscription is given to reach a publisher that will not confirm it. */
const UNCONFIRMED_MS = 100;
const SUBSCRIBE = 1;

const publishesTokens = (format: SerializerName): boolean => format !== 'json' && format !== 'raw';

/** Whether the peer is taken for threadtroupe. Only `bind` puts a version in an address. */
function isOurs({ endpoint }: Bridge): boolean {
  return endpoint.bound || endpoint.spec.peer!.version !== undefined;
}

function startsWith(frame: Buffer, prefix: Buffer): boolean {
  return frame.length >= prefix.length && prefix.compare(frame, 0, prefix.length) === 0;
}

export function pubRelay(bridge: Bridge): Relay {
  const { socket, endpoint } = bridge;
  const { serializer, logs } = endpoint.spec;
  const full = new FullSubscribers(bridge);
  const write = (frame: Buffer, wanted: () => boolean): Promise<boolean> =>
    bridge.write([frame], wanted, bridge.peersHere.filter(({ relay }) => relay.wants?.(frame)).length);
  let subscribed = false;
  /** Whether some subscriber takes every topic. */
  let takesAll = false;
  return {
    behavior: {
      topics: () => [''],
      async receive({ message, topic = '' }, connection) {
        const payload = message as Buffer;
        if (logs && !takesAll) return bridge.reportDeadLetter(payload, 'closed');
        const frame = publication(topic, payload, serializer);
        if (await write(frame, full.keepWaiting(connection, frame.length))) return;
        if (!(await full.skipFull(frame))) bridge.reportDeadLetter(payload, 'expired');
      },
    },
    incoming([frame]) {
      if (frame.length === 1) takesAll = frame[0] === SUBSCRIBE;
      if (frame[0] !== SUBSCRIBE) return;
      subscribed = true;
      socket.notify();
      const token = controlText(frame.subarray(1));
      if (token === undefined) return;
      if (token === BEHIND) return full.noteBehind();
      const confirmed = bridge.peersHere.filter(({ relay }) => relay.confirmed?.(token));
      if (confirmed.length > 0 || !publishesTokens(serializer)) return;
      // Not awaited: while this waits for room, the signals of subscribers that are behind must still be read.
      const deadline = now() + PEER_TIMEOUT_MS;
      void write(controlFrame(token), () => now() < deadline);
    },
    async ready() {
      // A bound subscriber sends all its topics together, as soon as it has shaken hands.
      await socket.waitFor(
        () => (logs ? takesAll : subscribed),
        logs || isOurs(bridge) ? PEER_TIMEOUT_MS : UNCONFIRMED_MS,
      );
      if (logs && subscribed && !takesAll) throw invalid(`Agent ${quote(endpoint.owner.name)}: setLogger: ${NO_TOPIC}`);
    },
  };
}

export function subRelay(bridge: Bridge): Relay {
  const { socket, endpoint } = bridge;
  const { serializer } = endpoint.spec;
  const prefixesByTopic = new Map<string, Buffer[]>();
  const signalBehind = behindSignal(bridge);
  /** How many publishers have confirmed each token. */
  const confirmations = new Map<string, number>();
  let confirming = Promise.resolve();

  const confirmed = (token: string): boolean => {
    if (!confirmations.has(token)) return false;
    confirmations.set(token, confirmations.get(token)! + 1);
    socket.notify();
    return true;
  };

  const confirm = async (): Promise<void> => {
    const localCount = bridge.peersHere.length;
    const certain = localCount >= socket.peers || (publishesTokens(serializer) && isOurs(bridge));
    const token = crypto.randomUUID();
    confirmations.set(token, 0);
    const asks = localCount > 0 || publishesTokens(serializer);
    if (asks) socket.subscribe(controlFrame(token), true);
    await socket.waitFor(() => confirmations.get(token)! >= socket.peers, certain ? PEER_TIMEOUT_MS : UNCONFIRMED_MS);
    if (asks) socket.subscribe(controlFrame(token), false);
    confirmations.delete(token);
  };

  endpoint.propagateTopics = () => {
    const topics = new Set(endpoint.topics);
    const added = [...topics].filter((topic) => !prefixesByTopic.has(topic));
    for (const topic of added) prefixesByTopic.set(topic, prefixesOf(topic));
    for (const prefix of added.flatMap((topic) => prefixesByTopic.get(topic)!)) socket.subscribe(prefix, true);
    for (const [topic, prefixes] of prefixesByTopic) {
      if (!topics.has(topic) && prefixesByTopic.delete(topic))
        for (const prefix of prefixes) socket.subscribe(prefix, false);
    }
    return added.length > 0 && socket.peers > 0 ? (confirming = confirm()) : confirming;
  };

  /** The longest subscribed topic that a frame starts with. A raw frame shows nothing else of where its topic ends. */
  const longestMatch = (frame: Buffer): string | undefined => {
    let longest: string | undefined;
    for (const [topic, prefixes] of prefixesByTopic) {
      if (topic.length >= (longest?.length ?? 0) && prefixes.some((each) => startsWith(frame, each))) longest = topic;
    }
    return longest;
  };

  return {
    confirmed,
    wants: (frame) => socket.peers > 0 && longestMatch(frame) !== undefined,
    incoming(frames) {
      const frame = bridge.onlyFrame(frames);
      if (!frame) return;
      const token = publishesTokens(serializer) ? controlText(frame) : undefined;
      if (token !== undefined) return void confirmed(token);
      const parts =
        serializer === 'raw' ? { topic: longestMatch(frame), payload: frame } : splitPublication(frame, serializer);
      if (!parts) return bridge.refuse(frame, 'it has no byte 0x80 between its topic and its payload');
      const waiting = bridge.deliver(parts.payload, { topic: parts.topic });
      return waiting && signalBehind(waiting);
    },
  };
}
