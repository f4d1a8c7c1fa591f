// REQ and REP. A requester either awaits `sendRecv`, or calls `send` and `recv`, which are paired in order.
import { AgentError } from '../base/errors.js';
import { optionsOf, signal } from '../base/options.js';
import { type Deferred, deferred, ignore } from '../base/promises.js';
import { Queue } from '../base/queue.js';
import { queueMicrotask } from '../base/timers.js';
import { MUST_DELIVER, REQUEST } from '../link/frame.js';
import type { Behavior, Endpoint } from '../messaging/endpoint.js';
import { type Outcome, PromiseOutcome, Request, requestCleanup } from '../messaging/request.js';
import { Response, serviceErrorPolicy } from '../messaging/response.js';
import { REQUEST_TIMEOUT_MS, sendChecks } from '../messaging/settings.js';
import type { Deadline } from '../time/deadlines.js';
import { timeout } from '../time/duration.js';

const sendOptions = optionsOf(sendChecks);
const recvOptions = optionsOf({ timeout, signal });
const sendRecvOptions = optionsOf({ ...sendChecks, signal });

export function sendRecv(endpoint: Endpoint, message: unknown, given: unknown): Promise<unknown> {
  const options = given === undefined ? undefined : sendRecvOptions(given, endpoint.title);
  options?.signal?.throwIfAborted();
  const frame = endpoint.encode(REQUEST, message, options);
  return endpoint.runtime.turns.waitFor(
    new Promise((resolve, reject) => {
      const request = new Request(endpoint, new PromiseOutcome(resolve, reject));
      request.start(frame);
      request.setLimits(options?.timeout ?? REQUEST_TIMEOUT_MS, options?.signal);
    }),
  );
}

/**
 * Starts a request for `send`, which resolves when the request has left. A failure before that goes to `send` alone,
 * after `unsent` is called; `outcome` is used only for a request that left.
 */
export function sendRequest(
  endpoint: Endpoint,
  message: unknown,
  options: { transfer?: object[]; timeout?: number },
  outcome: Outcome & { unsent?(): void },
): { request: Request; sent: Promise<void> } {
  const frame = endpoint.encode(REQUEST | MUST_DELIVER, message, options);
  const { runtime } = endpoint;
  const sending = deferred();
  const request: Request = new Request(endpoint, {
    sent() {
      outcome.sent?.();
      sending.resolve();
    },
    resolve: (value) => outcome.resolve(value),
    reject(error, own) {
      if (request.connection) return outcome.reject(error, own);
      outcome.unsent?.();
      sending.reject(error);
    },
  });
  request.start(frame);
  const sent = request.connection ? runtime.afterSend(frame.length) : runtime.turns.waitFor(sending.promise);
  return { request, sent };
}

/** Pairs the nth `send` with the nth `recv`, whichever comes first. */
interface Pairing {
  reply: Deferred<unknown>;
  request?: Request;
  /** Set once there is a `recv`: gives its timeout and signal to the request. */
  claim?: (request: Request) => void;
  /** The `send` failed or the `recv` gave up, so the other one skips this pairing. */
  cancelled?: boolean;
  /** The reply came before its `recv`, and counts in `unreadReplies`. */
  answered?: boolean;
}

export function requester(endpoint: Endpoint): Behavior {
  const { runtime, title } = endpoint;
  const sends = new Queue<Pairing>();
  const recvs = new Queue<Pairing>();
  const base = requestCleanup(endpoint);
  const skipCancelled = (queue: Queue<Pairing>): Queue<Pairing> => {
    while (queue.peek()?.cancelled) queue.shift();
    return queue;
  };
  const fetched = (pairing: Pairing): void => {
    if (pairing.answered) runtime.unreadReplies--;
  };

  const awaitSend = (ms: number, abort: AbortSignal | undefined): Pairing => {
    const { deadlines } = runtime;
    const due = deadlines.clock.monotonic() + ms;
    const pairing: Pairing = { reply: deferred() };
    const giveUp = (error: unknown): void => {
      pairing.cancelled = true;
      pairing.reply.reject(error);
    };
    const onAbort = (): void => giveUp(abort!.reason);
    const deadline: Deadline = deadlines.at(due, () =>
      giveUp(new AgentError('TIMEOUT', `${title}: recv() waited ${ms} ms, and nothing was sent to be replied to`)),
    );
    const stopWaiting = (): void => {
      deadline.cancel();
      abort?.removeEventListener('abort', onAbort);
    };
    abort?.addEventListener('abort', onAbort);
    pairing.reply.promise.catch(stopWaiting);
    pairing.claim = (request) => {
      stopWaiting();
      request.setLimits(Math.max(0, Math.round(due - deadlines.clock.monotonic())), abort);
    };
    skipCancelled(recvs).push(pairing);
    return pairing;
  };

  return {
    ...base,
    sendRecv: (message, options) => sendRecv(endpoint, message, options),
    send(message, given) {
      const options = sendOptions(given, title);
      const pairing = skipCancelled(recvs).peek() ?? { reply: deferred() };
      const settle = (how: 'resolve' | 'reject') => (value: unknown) => {
        pairing.answered = !pairing.claim;
        if (pairing.answered) runtime.unreadReplies++;
        pairing.reply[how](value);
      };
      const { request, sent } = sendRequest(endpoint, message, options, {
        resolve: settle('resolve'),
        reject: settle('reject'),
        // The timeout of `send` is only for room. The reply's comes from `recv`.
        sent() {
          if (!pairing.claim) pairing.request?.setLimits(undefined);
        },
        unsent() {
          pairing.cancelled = true;
          // Runs after `sent` below exists, and hands a `recv` that waits the same failure.
          if (pairing.claim) queueMicrotask(() => void sent.catch(pairing.reply.reject));
        },
      });
      pairing.request = request;
      if (pairing.claim) recvs.shift()!.claim!(request);
      else {
        if (!request.connection) request.setLimits(options.timeout);
        // A failure waits here for its `recv`.
        pairing.reply.promise.catch(ignore);
        skipCancelled(sends).push(pairing);
      }
      return sent;
    },
    recv(given) {
      const { timeout: ms = REQUEST_TIMEOUT_MS, signal: abort } = recvOptions(given, title);
      abort?.throwIfAborted();
      let pairing = skipCancelled(sends).shift();
      if (pairing) {
        fetched(pairing);
        pairing.claim = ignore;
        pairing.request!.setLimits(ms, abort);
      } else {
        runtime.checkOpenRequests(endpoint, recvs.size + 1);
        pairing = awaitSend(ms, abort);
      }
      return runtime.turns.waitFor(pairing.reply.promise);
    },
    abandon(error) {
      base.abandon(error);
      for (const pairing of sends.drain()) {
        fetched(pairing);
        // Its failure may still be on its way, and must not then count as unread.
        pairing.claim = ignore;
      }
      for (const { reply } of recvs.drain()) reply.reject(error);
    },
  };
}

export function replier(endpoint: Endpoint, given: unknown): Behavior {
  const { runtime, source, title } = endpoint;
  const handler = runtime.owner.resolve(given, `${title}: handler`, true);
  const errorPolicy = serviceErrorPolicy((error) => runtime.owner.handleError(error, source));
  return {
    receive: (delivery, connection) =>
      new Response(connection, delivery, errorPolicy).run(() => handler(delivery.message)),
  };
}
