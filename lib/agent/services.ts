// An agent's exported methods, which service clients call. Clients are not trusted: only this table is consulted, and
// no code in a request is ever revived.
import { AgentError, invalid, quote } from '../base/errors.js';
import { isRecord, name, optionsOf } from '../base/options.js';
import type { AgentRef } from '../codec/agent-ref.js';
import type { Behavior } from '../messaging/endpoint.js';
import { type ErrorPolicy, frameworkFailure, Response, serviceErrorPolicy, SILENT } from '../messaging/response.js';
import type { Handler, RuntimeOwner } from '../messaging/runtime.js';
import type { Call } from '../proxy/call-kinds.js';
import { discarded, methodCalled, serveCall } from '../proxy/incoming-call.js';
import { declareMember } from '../proxy/probed-names.js';

const exportOptions = optionsOf({ as: name });

/** Names that a service client never forwards, so that it stays an ordinary value. */
const UNCALLABLE = ['then', 'toString', 'toJSON', 'valueOf'];

export class Services {
  readonly #exported = new Map<string, { handler: Handler; errorPolicy: ErrorPolicy }>();

  constructor(private readonly owner: RuntimeOwner & { title: string; ref: AgentRef }) {}

  /** Returns the name under which the method is exported. */
  export(method: unknown, options: unknown): string {
    const what = `${this.owner.title}: exportMethod`;
    const handler = this.owner.resolve(name(method, `${what}: name`), what, true);
    const { as = method as string } = exportOptions(options, what);
    if (UNCALLABLE.includes(as)) throw invalid(`${what}: a client could not call ${quote(as)}; use { as }`);
    const errorPolicy = serviceErrorPolicy((error) => this.owner.handleError(error, `service method ${quote(as)}`));
    this.#exported.set(as, { handler, errorPolicy });
    declareMember({ ...this.owner.ref, face: 'service' }, as);
    return as;
  }

  readonly behavior: Behavior = {
    receive: (delivery, connection) => {
      const call = (isRecord(delivery.message) ? delivery.message : {}) as unknown as Call;
      const method = methodCalled(call);
      const found = this.#exported.get(method);
      if (Array.isArray(call.args)) {
        if (found) return serveCall(delivery, connection, found.errorPolicy, (args) => found.handler(...args));
        discarded(call);
      }
      const description = `${this.owner.title} does not export ${quote(method)}, only ${quote([...this.#exported.keys()])}`;
      const cause = new AgentError('NOT_FOUND', description);
      const failure = frameworkFailure('SERVER_METHOD_UNAVAILABLE', description, cause);
      return void new Response(connection, delivery, SILENT).refuse(failure);
    },
  };
}
