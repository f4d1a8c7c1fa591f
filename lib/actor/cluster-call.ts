// A call to an actor in a cluster, at the thread that it was sent to. It may come from another process, so nothing in
// it is trusted. If it is not run, its caller is told so, and may send it elsewhere.
import { AgentError, hasCode, quote } from '../base/errors.js';
import * as check from '../base/options.js';
import { MUST_DELIVER } from '../link/frame.js';
import type { Connection, Delivery } from '../messaging/connection.js';
import type { DeadLetterReason } from '../messaging/protocol.js';
import { Response, SILENT } from '../messaging/response.js';
import { checkedKey } from '../proxy/actor-ref.js';
import { discarded, isAwaited, methodCalled } from '../proxy/incoming-call.js';
import { declined, MOVED, type RoutedCall, ROUTING_VERSION } from '../proxy/routed-call.js';
import { RemoteCall } from './remote-call.js';

/** How many lanes of one link are remembered as sent back. A caller soon gives such a lane a new number. */
const REMEMBERED_LANES = 200_000;

const sentBack = new WeakMap<Connection, Set<number>>();

/** Throws unless the message is a call that this version can run. */
export function checkRouted(delivery: Delivery): RoutedCall {
  const call = check.record(delivery.message, 'A call') as unknown as RoutedCall;
  if (call.routing !== ROUTING_VERSION || !isAwaited(delivery)) {
    const problem = `must be a request in version ${ROUTING_VERSION}, not in ${quote(call.routing)}`;
    throw new AgentError('FORBIDDEN', `A call to an actor from another process ${problem}`);
  }
  checkedKey(call.key, check.name(call.kind, 'call.kind'));
  check.name(methodCalled(call), 'call.method');
  check.list(call.args, 'call.args');
  check.integer(0)(call.lane, 'call.lane');
  if (call.chain !== undefined)
    for (const turn of check.list(call.chain, 'call.chain')) check.record(turn, 'call.chain');
  return call;
}

export class ClusterCall extends RemoteCall {
  readonly routed: RoutedCall;
  readonly #connection: Connection;
  /** For a oneway call, until it is in its actor's queue. */
  #receipt: Response | undefined;

  constructor(delivery: Delivery, connection: Connection) {
    const routed = delivery.message as RoutedCall;
    super(routed.oneway ? { ...delivery, flags: MUST_DELIVER } : delivery, connection);
    this.routed = routed;
    this.#connection = connection;
    if (routed.oneway) this.#receipt = new Response(connection, delivery, SILENT);
  }

  /** Whether an earlier call of its lane was sent back, which it must not overtake. */
  get followsSentBack(): boolean {
    return !!sentBack.get(this.#connection)?.has(this.routed.lane);
  }

  /** From now on it is this process's to handle or to report. */
  override accepted(): void {
    if (!this.#receipt) return;
    this.#connection.endpoint.runtime.inFlight.markUnhandled(this.at);
    this.#receipt.succeed(undefined);
    this.#receipt = undefined;
  }

  override refuse(cell: unknown, error: unknown, reason: DeadLetterReason): void {
    const isMoved = error === MOVED || hasCode(error, 'STOPPED');
    if (isMoved && (this.awaited || this.#receipt)) this.#noteSentBack();
    const failure = declined(isMoved ? MOVED : error);
    if (!this.#receipt) return super.refuse(cell, failure, reason);
    discarded(this.routed);
    this.#receipt.refuse(failure);
  }

  #noteSentBack(): void {
    const lanes = (sentBack.get(this.#connection) ?? new Set<number>()).add(this.routed.lane);
    const kept = lanes.size > REMEMBERED_LANES ? new Set([...lanes].slice(REMEMBERED_LANES / 2)) : lanes;
    sentBack.set(this.#connection, kept);
  }
}
