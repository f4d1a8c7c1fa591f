// An agent's proxy: turns method calls and awaited attributes into calls to its thread, and adds `safe`, `unsafe`,
// `oneway`, `with`, `shutdown`, `kill` and `exited`.
import { quote } from '../base/errors.js';
import { isRecord, optionsOf, signal } from '../base/options.js';
import { ignore } from '../base/promises.js';
import { type AgentRef, REF } from '../codec/agent-ref.js';
import { SHUTDOWN_TIMEOUT_MS, transferList } from '../messaging/settings.js';
import { shipArguments } from '../shipping/arguments.js';
import { timeout, timeoutOption } from '../time/duration.js';
import { type Caller, type CallSettings, type Target, targetOf } from './caller.js';
import type { ExitEvent } from './exit-event.js';
import { sendWithToken } from './older-peers.js';
import { isAbsent } from './probed-names.js';
import { consume, OPEN_STREAM, type OpenStream } from './stream.js';
import { makeStub } from './stub.js';

/** What a proxy asks of the name server, since an agent that is stuck cannot be asked to end itself. */
export interface LifecycleControl {
  shutdown(ref: AgentRef, timeout: number): Promise<void>;
  kill(ref: AgentRef): Promise<void>;
  exited(ref: AgentRef): Promise<ExitEvent>;
}

/** Sends a proxy's calls. A pool has its own, which chooses a member. */
export type CallSender = Pick<Caller, 'call' | 'cast' | 'runtime'>;

interface Extras {
  /** The agent's exit, if that can be had without asking the name server. */
  exited?: Promise<ExitEvent>;
  /** Whether the agent may be in another process. */
  foreign?: boolean;
  /** For a pool: the agents that its calls may go to. */
  agents?: AgentRef[];
  /** More members that are not calls. */
  own?: PropertyDescriptorMap;
}

type Mode = 'safe' | 'unsafe' | 'oneway';

export const callOptions = optionsOf({ timeout, signal, transfer: transferList });

const ALWAYS_URGENT = new Set(['getAttr', 'ping', 'isRunning']);

/** The position of the options argument, for methods whose `transfer` and `signal` act on the caller's side too. */
const OPTIONS_AT = new Map([
  ['send', 2],
  ['sendRecv', 2],
  ['recv', 1],
]);

class ProxyCalls {
  readonly #caller: CallSender;
  readonly #own: PropertyDescriptorMap;
  readonly #lifecycle: LifecycleControl;
  readonly #ref: AgentRef;
  readonly #agents: AgentRef[];
  readonly #isLocal: boolean;
  readonly #title: string;
  readonly #queued: Target;
  readonly #urgent: Target;
  #exited: Promise<ExitEvent> | undefined;
  readonly root: object;

  constructor(caller: CallSender, lifecycle: LifecycleControl, ref: AgentRef, settings: CallSettings, extras: Extras) {
    this.#caller = caller;
    this.#lifecycle = lifecycle;
    this.#ref = ref;
    this.#agents = extras.agents ?? [ref];
    this.#isLocal = !extras.foreign;
    this.#title = `Agent ${quote(ref.name)}`;
    this.#queued = targetOf(ref, 'queued');
    this.#urgent = targetOf(ref, 'urgent');
    this.#exited = extras.exited;
    this.#own = extras.own ?? {};
    this.root = this.#stub(ref.unsafe ? 'unsafe' : 'safe', settings);
  }

  /** `chosenTimeout` is one that came from `with`, as opposed to the default for calls. */
  #stub(mode: Mode, settings: CallSettings, chosenTimeout?: number): object {
    const ref = this.#ref;
    const variants: Partial<Record<Mode, object>> = {};
    const variant = (other: Mode): object => (variants[other] ??= this.#stub(other, settings, chosenTimeout));
    const exited = (): Promise<ExitEvent> => (this.#exited ??= this.#lifecycle.exited(ref));
    const shutdown = async (options?: unknown): Promise<void> => {
      const own = timeoutOption(options, `${this.#title}: shutdown`);
      const ending = this.#lifecycle.shutdown(ref, own.timeout ?? chosenTimeout ?? SHUTDOWN_TIMEOUT_MS);
      await (mode === 'oneway' ? void ending.catch(ignore) : ending);
    };
    const limited = (options: unknown): object => {
      const own = callOptions(options, `${this.#title}: with`);
      return this.#stub(mode, { ...settings, ...own }, own.timeout ?? chosenTimeout);
    };
    const own = {
      [REF]: ref,
      [OPEN_STREAM]: mode === 'oneway' ? undefined : this.#openStream(mode, settings),
      [Symbol.asyncDispose]: () => shutdown(),
      shutdown,
      kill: () => this.#lifecycle.kill(ref),
      with: limited,
      get exited() {
        return exited();
      },
      get safe() {
        return variant('safe');
      },
      get unsafe() {
        return variant('unsafe');
      },
      get oneway() {
        return variant('oneway');
      },
    };
    Object.defineProperties(own, this.#own);
    return makeStub(`Proxy of ${quote(ref.name)}`, own, (name) => this.#member(name, mode, settings));
  }

  /** Whether a name is a method or an attribute is known only by whether it is called or awaited. */
  #member(name: string, mode: Mode, settings: CallSettings): object | undefined {
    if (this.#agents.every((ref) => isAbsent(ref, name, this.#isLocal))) return undefined;
    const read = (): Promise<unknown> => this.#invoke('getAttr', [name], 'unsafe', settings);
    const call = (...args: unknown[]): Promise<unknown> => this.#invoke(name, args, mode, settings);
    const method = name === 'setMethod' ? (...args: unknown[]) => call(...args).then(() => this.root) : call;
    return Object.assign(method, {
      then: (...handlers: []) => read().then(...handlers),
      catch: (...handlers: []) => read().catch(...handlers),
      finally: (...handlers: []) => read().finally(...handlers),
    });
  }

  #invoke(method: string, given: unknown[], mode: Mode, settings: CallSettings): Promise<unknown> {
    try {
      const args = shipArguments(this.#title, method, given);
      const at = OPTIONS_AT.get(method);
      if (at !== undefined && isRecord(args[at])) return this.#invokeWithOptions(method, args, at, mode, settings);
      return this.#send(method, args, mode, settings);
    } catch (error) {
      return Promise.reject(error);
    }
  }

  #send(method: string, args: unknown[], mode: Mode, settings: CallSettings): Promise<unknown> {
    if (mode === 'oneway') return this.#caller.cast(this.#queued, { method, args }, settings);
    const target = mode === 'unsafe' || ALWAYS_URGENT.has(method) ? this.#urgent : this.#queued;
    return this.#caller.call(target, { method, args }, settings);
  }

  /** What is transferred must first move to the agent. */
  #invokeWithOptions(method: string, args: unknown[], at: number, mode: Mode, given: CallSettings): Promise<unknown> {
    const options = args[at] as Record<string, unknown>;
    const own = callOptions({ transfer: options.transfer, signal: options.signal }, `${this.#title}: ${method}`);
    const inCluster = !!this.#caller.runtime.settings.remoteMessageBytes;
    if (!own.signal || !inCluster || mode === 'oneway') {
      return this.#send(method, args, mode, { ...given, transfer: own.transfer ?? given.transfer });
    }
    return sendWithToken(
      args,
      at,
      (sent) => this.#send(method, sent, mode, { ...given, ...own }),
      (call) => this.#caller.call(this.#urgent, call, {}),
    );
  }

  #openStream(mode: Mode, settings: CallSettings): OpenStream {
    return (call, options) => {
      const start = (own: CallSettings): Promise<unknown> => this.#invoke(call.method, call.args, mode, own);
      return consume({ runtime: this.#caller.runtime, title: this.#title, settings, start }, call, options);
    };
  }
}

export function agentProxy(...parts: ConstructorParameters<typeof ProxyCalls>): object {
  return new ProxyCalls(...parts).root;
}
