// Runs, in the agent's thread, the calls that come through proxies. Most are plain method calls. Those that wait for a
// peer or set something up are overridden, to free the turn or to write the journal.
import { types } from 'node:util';
import { AgentError, quote } from '../base/errors.js';
import type { Behavior } from '../messaging/endpoint.js';
import { type ErrorPolicy, Response, Suspension } from '../messaging/response.js';
import { topicHandlers } from '../patterns/pub-sub.js';
import type { Call } from '../proxy/call-kinds.js';
import { discarded, isAwaited, methodCalled, serveCall } from '../proxy/incoming-call.js';
import { noteToken } from '../proxy/older-peers.js';
import type { SavedTimer } from '../schedule/scheduler.js';
import { RESTORE_TIMER, reviveArguments } from '../shipping/arguments.js';
import { SENT } from '../turns/turn.js';
import { type AgentImpl, namedMethods } from './agent-impl.js';
import { methodOf } from './members.js';

type CallOverride = (args: unknown[], method: string) => unknown;

/** Frees the turn while the caller goes on waiting. */
function withoutTurn(promise: Promise<unknown>): unknown {
  if (promise === SENT) return undefined;
  const suspension = new Suspension(false);
  suspension.resolve(promise);
  return suspension;
}

export class ProxyCallee {
  readonly #impl: AgentImpl;
  readonly #overrides: Map<string, CallOverride>;
  /** For awaited calls: the caller gets what was thrown, so it is not reported as well. */
  readonly #requestPolicy: ErrorPolicy;

  constructor(impl: AgentImpl) {
    this.#impl = impl;
    this.#requestPolicy = this.#errorPolicy('call');
    this.#overrides = new Map(Object.entries({ ...this.#waitingCalls(), ...this.#journaledCalls() }));
  }

  behavior(queued: boolean): Behavior {
    return {
      receive: (delivery, connection) => {
        const call = delivery.message as Call;
        const method = methodCalled(call);
        const awaited = isAwaited(delivery);
        const errorPolicy = awaited ? this.#requestPolicy : this.#errorPolicy(`oneway call ${method}()`);
        if (!queued || this.#impl.lifecycle.takesCalls || method === 'stop') {
          if (method === 'recv' || method === 'sendRecv') noteToken(call);
          return serveCall(delivery, connection, errorPolicy, (args) => this.run({ method, args }));
        }
        const unrun = discarded(call);
        const message = `${this.#impl.title} has stopped and cannot run ${method}(); unsafe calls still work`;
        new Response(connection, delivery, errorPolicy).decline(new AgentError('STOPPED', message));
        if (!awaited) this.#impl.runtime.deadLetter(unrun, 'stopped');
        return undefined;
      },
    };
  }

  run({ method, args }: Call): unknown {
    const { journal } = this.#impl;
    const override = this.#overrides.get(method);
    const revived = reviveArguments(method, args);
    if (!override) return this.#invoke(method, revived);
    return journal ? journal.during(() => override(revived, method)) : override(revived, method);
  }

  #errorPolicy(source: string): ErrorPolicy {
    return {
      failure: (error) => error,
      report: (error, answered) => (answered ? undefined : this.#impl.handleError(error, source)),
    };
  }

  #invoke(method: string, args: unknown[]): unknown {
    const { agent, title } = this.#impl;
    const member = methodOf(agent, method);
    if (member) return member.apply(agent, args);
    const overwritten = Object.hasOwn(agent, method) ? `: its code has assigned this.${method}` : '';
    throw new AgentError('NOT_FOUND', `${title} has no method ${quote(method)}${overwritten}`);
  }

  #waitingCalls(): Record<string, CallOverride> {
    const wait: CallOverride = (args, method) => withoutTurn(this.#invoke(method, args) as Promise<unknown>);
    return {
      send: wait,
      recv: wait,
      sendRecv: wait,
      stop: () => withoutTurn(this.#impl.lifecycle.stop()),
      getAttr: ([name]) => {
        const value = this.#impl.getAttr(name);
        // `Response` would run a generator that is returned to it.
        if (!types.isGeneratorObject(value)) return value;
        const problem = `${quote(name)} is a generator, which cannot be sent`;
        throw new AgentError('UNSERIALIZABLE', `${this.#impl.title}: ${problem}`);
      },
      getWatch: ([id]) => {
        const fields = Object.entries(this.#impl.scheduler.getWatch(id));
        return Object.fromEntries(fields.filter(([, value]) => typeof value !== 'function'));
      },
    };
  }

  /** The calls whose effect must outlast a restart. Those that end something reach the journal through `during`. */
  #journaledCalls(): Record<string, CallOverride> {
    const impl = this.#impl;
    const { journal, patterns, scheduler } = impl;
    const ending: CallOverride = (args, method) => this.#invoke(method, args);
    const timer: CallOverride = (args, method) => {
      const id = this.#invoke(method, args) as string;
      journal?.timerStarted(id);
      return id;
    };
    const open: CallOverride = async ([first, options], method) => {
      const address = await this.#invoke(method, [first, options]);
      const endpoint = patterns.hasSocket(address) && patterns.find(address, method);
      if (endpoint) journal?.opened(endpoint, method as 'bind' | 'connect', first, options as object);
      return address;
    };
    return {
      ...{ close: ending, closeAll: ending, unsubscribe: ending },
      ...{ stopTimer: ending, stopAllTimers: ending, cancelWatch: ending },
      ...{ after: timer, each: timer, at: timer, cron: timer, job: timer, bind: open, connect: open },
      watch: async (args) => {
        const id = timer(args, 'watch') as string;
        await scheduler.baselineTaken(id);
        return id;
      },
      updateWatch: ([id, changes]) => {
        scheduler.updateWatch(id, changes);
        journal?.timerStarted(id as string);
      },
      [RESTORE_TIMER]: ([saved]) => {
        scheduler.restore(saved as SavedTimer);
        journal?.timerStarted((saved as SavedTimer).id);
      },
      subscribe: ([alias, handlers]) =>
        patterns.subscribe(alias, handlers).then(() => {
          if (patterns.hasSocket(alias))
            journal?.subscribed(patterns.find(alias, 'subscribe'), topicHandlers(handlers));
        }),
      setAttr: ([attributes]) => {
        impl.setAttr(attributes);
        journal?.members('setAttr', Object.entries(attributes as object));
      },
      setMethod: (args) => {
        impl.setMethod(args);
        journal?.members('setMethod', namedMethods(args, impl.title));
      },
      exportMethod: (args) => {
        const name = impl.services.export(args[0], args[1]);
        journal?.named('exportMethod', name, args);
      },
      setLogger: async ([to, options]) => {
        const { alias, address } = await impl.log.setLogger(to, options);
        journal?.named('setLogger', alias, [address, { alias }]);
      },
    };
  }
}
