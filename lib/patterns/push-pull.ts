// PUSH and PULL. Each pushed message goes to one puller, in rotation, and runs that puller's handlers.
import { invalid } from '../base/errors.js';
import { optionsOf } from '../base/options.js';
import { MUST_DELIVER } from '../link/frame.js';
import type { Behavior, Endpoint } from '../messaging/endpoint.js';
import type { Handler } from '../messaging/runtime.js';
import { sendChecks } from '../messaging/settings.js';
import { type OnError, restOfTurn, runGuarded, type Turn } from '../turns/turn.js';

const sendOptions = optionsOf(sendChecks);

export function pusher(endpoint: Endpoint): Behavior {
  return {
    send(message, given) {
      const options = given === undefined ? undefined : sendOptions(given, endpoint.title);
      return endpoint.outbox.send(endpoint.encode(MUST_DELIVER, message, options), options);
    },
  };
}

/** Runs the handlers in order, each after the one before has settled. One that fails does not stop the next. */
export function runHandlers(handlers: Handler[], message: unknown, topic: string | undefined, at: Endpoint): Turn {
  const onError: OnError = (error) => at.runtime.owner.handleError(error, at.source, message);
  if (handlers.length === 1) {
    try {
      return restOfTurn(handlers[0](message, topic), onError);
    } catch (error) {
      return onError(error);
    }
  }
  const from = (index: number): Turn => {
    if (index === handlers.length) return undefined;
    const turn = runGuarded(() => handlers[index](message, topic), onError);
    return turn ? turn.then(() => from(index + 1)) : from(index + 1);
  };
  return from(0);
}

export function puller(endpoint: Endpoint, handler: unknown): Behavior {
  const { runtime, title } = endpoint;
  const given: unknown[] = Array.isArray(handler) ? handler : [handler];
  if (given.length === 0) throw invalid(`${title}: the list of handlers is empty`);
  const handlers = given.map((each) => runtime.owner.resolve(each, `${title}: handler`));
  return { receive: ({ message }) => runHandlers(handlers, message, undefined, endpoint) };
}
