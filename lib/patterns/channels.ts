// The client of the two channels, ASYNC_REP and SYNC_PUB. Nobody awaits a reply here: the reply, or the failure to get
// one, runs a handler as a turn.
import { hasCode, invalid, quote } from '../base/errors.js';
import { anything, optionsOf } from '../base/options.js';
import type { Behavior, Endpoint } from '../messaging/endpoint.js';
import { type Request, requestCleanup } from '../messaging/request.js';
import type { Handler } from '../messaging/runtime.js';
import { REQUEST_TIMEOUT_MS, sendChecks } from '../messaging/settings.js';
import { timeout } from '../time/duration.js';
import { sendRecv, sendRequest } from './req-rep.js';

const sendOptions = optionsOf({ ...sendChecks, handler: anything, wait: timeout, onError: anything });

export function channelClient(endpoint: Endpoint, defaultHandler: unknown): Behavior {
  const { runtime, mailbox, source, title } = endpoint;
  const { owner, tracer } = runtime;
  const resolve = (action: unknown, option: string): Handler | undefined =>
    action === undefined ? undefined : owner.resolve(action, `${title}: ${option}`);
  const fallback = resolve(defaultHandler, 'handler');

  const refused = (): void => owner.warn(`${title}: its owner stopped before a request's reply was handled`);

  const enqueue = (request: Request | undefined, context: unknown, run: () => unknown): void => {
    // On SYNC_SUB, publications behind a reply must wait for its handler.
    const release = request?.connection?.pauseReading();
    runtime.unreadReplies++;
    const start = (): unknown => {
      runtime.unreadReplies--;
      release?.();
      return run();
    };
    mailbox.enqueue({ source, traced: context, cancelled: false, run: start, refused }, 'standard');
  };

  const unhandled = (error: unknown): void => {
    if (!hasCode(error, 'TIMEOUT', 'CLOSED')) throw error;
    owner.warn(error.message);
  };

  return {
    ...requestCleanup(endpoint),
    sendRecv(message, options) {
      if (endpoint.spec.kind !== 'SYNC_SUB') return sendRecv(endpoint, message, options);
      throw invalid(
        `${title}: a reply comes in line with the publications, so use send() with a handler, not sendRecv()`,
      );
    },
    send(message, given) {
      const options = sendOptions(given, title);
      const handler = resolve(options.handler, 'handler') ?? fallback;
      const onError = resolve(options.onError, 'onError') ?? unhandled;
      if (!handler) throw invalid(`${title}: nothing would handle the reply; pass { handler } to send()`);
      const context = tracer?.capture();
      const wait = options.wait || REQUEST_TIMEOUT_MS;
      let pending: Request | undefined = undefined;
      const { request, sent } = sendRequest(endpoint, message, options, {
        resolve: (reply) => enqueue(pending, context, () => handler(reply)),
        reject: (error) => enqueue(pending, context, () => onError(error)),
        // `timeout` is for room, and `wait` for the reply.
        sent() {
          if (options.timeout !== undefined) pending?.setLimits(wait);
        },
      });
      pending = request;
      request.setLimits(request.connection ? wait : (options.timeout ?? wait));
      return sent;
    },
    lateReply: ({ peer }) => owner.warn(`${title}: ignored a late reply from ${quote(peer.name)}`),
  };
}
