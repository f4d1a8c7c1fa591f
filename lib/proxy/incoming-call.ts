// The callee's side of a proxy call or a service call: chooses how it is answered, and puts back the signals and
// references that its caller took out of the arguments.
import { MessagePort } from 'node:worker_threads';
import { MUST_DELIVER, REQUEST } from '../link/frame.js';
import { type Connection, type Delivery, methodNamedIn } from '../messaging/connection.js';
import { borrow, closePorts } from '../messaging/references.js';
import { type ErrorPolicy, Response } from '../messaging/response.js';
import type { MessagingRuntime } from '../messaging/runtime.js';
import { StreamResponse } from '../messaging/stream-response.js';
import type { Turn } from '../turns/turn.js';
import type { Call } from './call-kinds.js';
import { foundAt, replacedAt } from './live-arguments.js';

/** Answers a oneway call that has a signal. The reply only tells the caller to stop listening to it. */
class OnewayResponse extends Response {
  override succeed(): void {
    super.succeed(undefined);
  }

  protected override threw(error: unknown): Turn {
    this.succeed();
    return super.threw(error);
  }
}

export function isAwaited({ flags }: Delivery): boolean {
  return (flags & (REQUEST | MUST_DELIVER)) === REQUEST;
}

/** The method that the caller named. */
export function methodCalled(call: Call): string {
  return methodNamedIn(call)!;
}

/** Frees what a call that will not run has brought, and returns the call as a dead letter shows it. */
export function discarded(call: Call): Call {
  const references = foundAt(call.args, call.references);
  closePorts(references.map(({ value }) => value));
  const blanks = references.map(({ place }) => ({ place, value: undefined }));
  return { method: methodCalled(call), args: replacedAt(call.args, blanks) };
}

export function responseTo(delivery: Delivery, connection: Connection, errorPolicy: ErrorPolicy): Response {
  const call = delivery.message as Call;
  const { signals, highWaterMark = 0 } = call;
  if (!signals && !highWaterMark) return new Response(connection, delivery, errorPolicy);
  if (!isAwaited(delivery)) return new OnewayResponse(connection, delivery, errorPolicy);
  // A service's caller is not trusted, so this may be anything.
  if (!Number.isInteger(highWaterMark) || highWaterMark <= 0) return new Response(connection, delivery, errorPolicy);
  return new StreamResponse(connection, delivery, errorPolicy, { method: methodCalled(call), highWaterMark });
}

/** The call's arguments, with its signals and references in their places. */
export function argumentsOf(call: Call, response: Response, runtime: MessagingRuntime): unknown[] {
  if (!call.signals && !call.references) return call.args;
  const signals = foundAt(call.args, call.signals).map(({ place }) => ({ place, value: response.signal }));
  const references = foundAt(call.args, call.references).map(({ place, value }) => ({
    place,
    value: value instanceof MessagePort ? borrow(value, runtime) : value,
  }));
  return replacedAt(call.args, [...signals, ...references]);
}

/** Runs `invoke` with the call's arguments as a turn, and answers the call. */
export function serveCall(
  delivery: Delivery,
  connection: Connection,
  errorPolicy: ErrorPolicy,
  invoke: (args: unknown[]) => unknown,
): Turn {
  const call = delivery.message as Call;
  const { runtime } = connection.endpoint;
  const response = responseTo(delivery, connection, errorPolicy);
  if ((call.signals || response instanceof StreamResponse) && response.signal.aborted) {
    const unrun = discarded(call);
    if (!isAwaited(delivery)) runtime.deadLetter(unrun, 'expired');
    return void response.decline(response.signal.reason);
  }
  return response.run(() => invoke(argumentsOf(call, response, runtime)));
}
