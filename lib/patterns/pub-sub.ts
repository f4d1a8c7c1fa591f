import { quote } from '../base/errors.js';
import { isRecord, optionsOf, text } from '../base/options.js';
import { ignore } from '../base/promises.js';
import { LETTER, weightOf } from '../link/frame.js';
import type { Connection } from './connection.js';
import type { Endpoint, Role } from './endpoint.js';
import { runHandlers } from './push-pull.js';
import { sendChecks, whenSent } from './sending.js';
import type { Handler } from './station.js';

const sendOptions = optionsOf({ ...sendChecks, topic: text });

function wants({ peer, accepting }: Connection, topic: string): boolean {
  if (accepting) for (const prefix of peer.topics) if (topic.startsWith(prefix)) return true;
  return false;
}

export function publisher(endpoint: Endpoint): Role {
  const { station, title } = endpoint;
  return {
    send(message, given) {
      const options = given === undefined ? undefined : sendOptions(given, title);
      const topic = options?.topic ?? '';
      const targets = endpoint.connections.filter((connection) => wants(connection, topic));
      // Only one thread can be given a buffer; several get copies.
      if (options?.transfer && targets.length !== 1) options.transfer = undefined;
      const frame = endpoint.framer.message(LETTER, message, options, undefined, targets);
      // All or none: a refusal must come before any subscriber has the message.
      for (const { outbox, link } of targets) {
        const { writer } = link;
        if (writer!.terms.overflow !== 'wait') continue;
        if (outbox.size > 0 || !writer!.hasRoom(frame.length, weightOf(frame))) outbox.checkRoom(frame);
      }
      let waits: Promise<void>[] | undefined;
      for (const { outbox, link } of targets) {
        if (outbox.offer(frame)) continue;
        // It is behind a reply that has no room, and a subscriber that chose to drop must not hold up the publisher.
        if (link.writer!.terms.overflow !== 'wait') link.writer!.dropNewest();
        else (waits ??= []).push(whenSent(endpoint, outbox, frame, options?.timeout));
      }
      if (!waits) return station.sent();
      return waits.length === 1 ? waits[0] : Promise.all(waits).then(ignore);
    },
  };
}

/** A lone handler is for the empty prefix, which every topic has. */
export function topicHandlers(given: unknown): [prefix: string, handler: unknown][] {
  return isRecord(given) ? Object.entries(given) : [['', given]];
}

export function subscriber(endpoint: Endpoint, handler: unknown): Role {
  const { station, title } = endpoint;
  const handlers = new Map<string, Handler>();
  let last: { topic: string; handlers: Handler[] } | undefined;

  const subscribe = (given: unknown): void => {
    const resolved = topicHandlers(given).map(([prefix, each]) => {
      return [prefix, station.resident.resolve(each, `${title}: handler for topic ${quote(prefix)}`)] as const;
    });
    for (const [prefix, each] of resolved) handlers.set(prefix, each);
    last = undefined;
  };
  subscribe(handler);

  return {
    subscribe,
    unsubscribe(given) {
      const topics = (Array.isArray(given) ? given : [given]).map((topic) => text(topic, `${title}: topic`));
      last = undefined;
      return topics.filter((topic) => handlers.delete(topic));
    },
    topics: () => [...handlers.keys()],
    receive({ message, topic = '' }) {
      if (last?.topic !== topic) {
        const matching = [...handlers].filter(([prefix]) => topic.startsWith(prefix));
        last = { topic, handlers: matching.map(([, each]) => each) };
      }
      if (last.handlers.length === 0) station.deadLetter(message, 'unsubscribed');
      return runHandlers(last.handlers, message, topic, endpoint);
    },
  };
}
