// Makes a transferred web stream fail when the thread that sent it ends; Node leaves it waiting for ever. Each goes with
// a lifeline: a port whose other end stays in that thread, and so closes with it.
import { finished } from 'node:stream';
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { AgentError } from '../../base/errors.js';
import { ignore } from '../../base/promises.js';
import { setImmediate } from '../../base/timers.js';
import { tagOf } from '../value-kinds.js';

type WebStream = ReadableStream | WritableStream | TransformStream;
/** Calls `fail` if the sender ends before `ended` settles. */
type Watch = (ended: Promise<unknown>, fail: (error: AgentError) => void) => void;

/** How Node's `addAbortSignal` fails a web stream. That function would hide the cause in an AbortError. */
const FAIL_STREAM = Symbol.for('nodejs.webstream.controllerErrorFunction');

const lifelines = new WeakMap<object, MessagePort>();
/** Frees the lifeline of a stream that was never sent. Closing a port that has been moved does nothing. */
const unsent = new FinalizationRegistry<MessagePort>((port) => port.close());

export function isWebStream(value: object): value is WebStream {
  return /^(Readable|Writable|Transform)Stream$/.test(tagOf(value));
}

/** The port to move along with a stream. */
export function lifelineFor(stream: WebStream): MessagePort {
  let port = lifelines.get(stream);
  if (!port) {
    lifelines.set(stream, (port = new MessageChannel().port2));
    unsent.register(stream, port);
  }
  return port;
}

/** Returns the stream to use in place of the one received. */
export function watchSender(stream: WebStream, lifeline: MessagePort): WebStream {
  const open = new Set<(error: AgentError) => void>();
  const failAll = (): void => {
    if (open.size === 0) return;
    const died = new AgentError('AGENT_DIED', 'The agent that transferred this stream ended before the stream did');
    for (const fail of open) fail(died);
  };
  // What the sender posted last, such as the stream's end, is read by the next turn of the event loop.
  lifeline.once('close', () => setImmediate(() => setImmediate(failAll)));
  const watch: Watch = (ended, fail) => {
    open.add(fail);
    void ended.catch(ignore).then(() => open.delete(fail) && open.size === 0 && lifeline.close());
  };
  if ('getWriter' in stream) return watchWritable(stream, watch);
  if ('getReader' in stream) return watchReadable(stream, watch);
  watchReadable(stream.readable, watch);
  return Object.defineProperty(stream, 'writable', { value: watchWritable(stream.writable, watch) });
}

function watchReadable(stream: ReadableStream, watch: Watch): ReadableStream {
  const ended = new Promise((resolve) => finished(stream as never, resolve));
  watch(ended, (error) => (stream as { [FAIL_STREAM]?: (error: unknown) => void })[FAIL_STREAM]?.(error));
  return stream;
}

/** A writable stream cannot fail while a write is in progress, so another is put in front of it. */
function watchWritable(stream: WritableStream, watch: Watch): WritableStream {
  const writer = stream.getWriter();
  let failWrite: (error: unknown) => void = ignore;
  return new WritableStream({
    start(controller) {
      const fail = (error: unknown): void => {
        controller.error(error);
        failWrite(error);
      };
      watch(writer.closed.catch(fail), fail);
    },
    write: (chunk) =>
      new Promise((resolve, reject) => {
        failWrite = reject;
        writer.write(chunk).then(resolve, reject);
      }),
    close: () => writer.close(),
    abort: (reason) => writer.abort(reason),
  });
}
