// PUB and SUB. The publisher filters by topic prefix, and writes one copy of a message to each matching subscriber.
import { quote } from '../base/errors.js';
import { isRecord, optionsOf, text } from '../base/options.js';
import { PrefixMap } from '../base/prefix-map.js';
import { ignore } from '../base/promises.js';
import { MUST_DELIVER, weightOf } from '../link/frame.js';
import type { Connection } from '../messaging/connection.js';
import type { Behavior, Endpoint } from '../messaging/endpoint.js';
import type { Handler } from '../messaging/runtime.js';
import { sendChecks } from '../messaging/settings.js';
import { Subscriptions } from '../messaging/subscriptions.js';
import { runHandlers } from './push-pull.js';

const sendOptions = optionsOf({ ...sendChecks, topic: text });

export function publisher(endpoint: Endpoint): Behavior {
  const { runtime, title } = endpoint;
  const subscriptions = new Subscriptions<Connection>();
  return {
    subscriptions,
    send(message, given) {
      const options = given === undefined ? undefined : sendOptions(given, title);
      const topic = options?.topic ?? '';
      const targets = subscriptions.of(topic);
      // Only one thread can be given a buffer; several get copies.
      if (options?.transfer && targets.length !== 1) options.transfer = undefined;
      const frame = endpoint.encode(MUST_DELIVER, message, options, undefined, targets);
      // All or none: a refusal must come before any subscriber has the message.
      for (const { outbox, link } of targets) {
        const { writer } = link;
        if (writer!.flowControl.overflow !== 'wait') continue;
        if (outbox.size > 0 || !writer!.hasRoom(frame.length, weightOf(frame))) outbox.checkRoom(frame);
      }
      let waits: Promise<void>[] | undefined;
      for (const { outbox, link } of targets) {
        if (outbox.offer(frame)) continue;
        // The frame is behind a reply that has no room. A subscriber that chose to drop must not hold up the publisher.
        if (link.writer!.flowControl.overflow !== 'wait') link.writer!.dropNewest();
        else (waits ??= []).push(outbox.whenSent(frame, options));
      }
      if (!waits) return runtime.afterSend(frame.length * Math.max(targets.length, 1));
      return waits.length === 1 ? waits[0] : Promise.all(waits).then(ignore);
    },
  };
}

/** A lone handler is for the empty prefix, which every topic has. */
export function topicHandlers(given: unknown): [prefix: string, handler: unknown][] {
  return isRecord(given) ? Object.entries(given) : [['', given]];
}

export function subscriber(endpoint: Endpoint, handler: unknown): Behavior {
  const { runtime, title } = endpoint;
  const handlers = new PrefixMap<Handler>();

  const subscribe = (given: unknown): string[] => {
    // All are resolved before any is set, so that a bad one changes nothing.
    const resolved = topicHandlers(given).map(
      ([prefix, each]) =>
        [prefix, runtime.owner.resolve(each, `${title}: handler for topic ${quote(prefix)}`)] as const,
    );
    for (const [prefix, each] of resolved) handlers.set(prefix, each);
    return resolved.map(([prefix]) => prefix);
  };
  subscribe(handler);

  return {
    subscribe,
    unsubscribe(given) {
      const topics = (Array.isArray(given) ? given : [given]).map((topic) => text(topic, `${title}: topic`));
      return topics.filter((topic) => handlers.delete(topic));
    },
    topics: () => handlers.keys(),
    receive({ message, topic = '' }) {
      const matching = handlers.matching(topic);
      if (matching.length === 0) runtime.deadLetter(message, 'unsubscribed');
      return runHandlers(matching, message, topic, endpoint);
    },
  };
}
