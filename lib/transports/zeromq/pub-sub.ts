// ZeroMQ does not confirm a subscription. So a subscriber follows its topics with a random token, as one more topic:
// once the publisher has that, it has them all. In one process the publisher says so directly. Otherwise it publishes
// the token, but not under 'json' or 'raw', where another program that subscribes to everything would get it too.
import type { SerializerName } from '../../codec/serializer.js';
import { type Bridge, PATIENCE_MS, type Relay } from './bridge.js';
import { marked, markOf, publication, splitPublication, startsWith, topicBytes } from './frames.js';
import { onlyFrame } from './push-pull.js';

/** What a subscription is given to reach a publisher that will not confirm it. */
const UNCONFIRMED_MS = 100;
const SUBSCRIBE = 1;

function echoes(format: SerializerName): boolean {
  return format !== 'json' && format !== 'raw';
}

/** Only `bind` puts a version in an address: one without it may be another program's. */
function isOurs({ post }: Bridge): boolean {
  return post.bound || post.spec.peer!.version !== undefined;
}

export function pubRelay(bridge: Bridge): Relay {
  const { socket, line, post } = bridge;
  const { serializer } = post.spec;
  const write = (frame: Buffer): Promise<boolean> =>
    bridge.write([frame], undefined, line.across(bridge).filter(({ relay }) => relay.wants?.(frame)).length);
  let subscribed = false;
  return {
    role: {
      topics: () => [''],
      async receive({ message, topic = '' }) {
        const payload = message as Buffer;
        if (!(await write(publication(topic, payload, serializer)))) bridge.bury(payload, 'expired');
      },
    },
    async incoming([frame]) {
      if (frame[0] !== SUBSCRIBE) return;
      subscribed = true;
      socket.stir();
      const token = markOf(frame.subarray(1));
      if (token === undefined) return;
      const confirmed = line.across(bridge).filter(({ relay }) => relay.confirmed?.(token));
      if (confirmed.length === 0 && echoes(serializer)) await write(marked(token));
    },
    // A bound subscriber sends all its topics together, as soon as it has shaken hands.
    ready: () => socket.until(() => subscribed, isOurs(bridge) ? PATIENCE_MS : UNCONFIRMED_MS),
  };
}

export function subRelay(bridge: Bridge): Relay {
  const { socket, line, post } = bridge;
  const { serializer } = post.spec;
  const held = new Map<string, Buffer>();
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
    const near = (): number => line.across(bridge).length;
    const certain = near() >= socket.peers || (echoes(serializer) && isOurs(bridge));
    const token = crypto.randomUUID();
    confirmations.set(token, 0);
    const asks = near() > 0 || echoes(serializer);
    if (asks) socket.subscribe(marked(token), true);
    await socket.until(() => confirmations.get(token)! >= socket.peers, certain ? PATIENCE_MS : UNCONFIRMED_MS);
    if (asks) socket.subscribe(marked(token), false);
    confirmations.delete(token);
  };

  post.spreadTopics = () => {
    const topics = new Set(post.topics);
    const added = [...topics].filter((topic) => !held.has(topic));
    for (const topic of added) socket.subscribe(held.set(topic, topicBytes(topic)).get(topic)!, true);
    for (const [topic, prefix] of held) if (!topics.has(topic) && held.delete(topic)) socket.subscribe(prefix, false);
    return added.length > 0 && socket.peers > 0 ? (inForce = confirm()) : inForce;
  };

  /** A raw frame does not show where its topic ends: this is all that is known of it. */
  const longestMatch = (frame: Buffer): string | undefined => {
    let longest: string | undefined;
    for (const [topic, prefix] of held) {
      if (topic.length >= (longest?.length ?? 0) && startsWith(frame, prefix)) longest = topic;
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
      const parts = serializer === 'raw' ? { topic: longestMatch(frame), payload: frame } : splitPublication(frame);
      if (!parts) return bridge.refuse(frame, 'it has no byte 0x80 between its topic and its payload');
      return bridge.deliver(parts.payload, { topic: parts.topic });
    },
  };
}
