// A function that is given as a handler or action gets the agent first, but one of the agent's own methods does not.
// Programs also pass methods that were written to get the agent, and only a method's text tells the two apart.
import { quote } from '../base/errors.js';
import type { Handler } from '../messaging/runtime.js';
import { sourceOf } from '../shipping/closures.js';
import { parameterUse } from '../shipping/parameters.js';
import { userLayers } from './members.js';

const AGENT_NAME = /^_*(agent|self)$/;
const MESSAGE_NAME = /^_*(message|msg|value)$/;
const TOPIC_NAME = /^_*topic$/;

/** Unlike reading the member, this runs no getter. */
function valueOf(layer: object, key: string | symbol): unknown {
  return Object.getOwnPropertyDescriptor(layer, key)?.value;
}

function valuesOf(layer: object): unknown[] {
  return Reflect.ownKeys(layer).map((key) => valueOf(layer, key));
}

/** Decides how each function that is given to one agent is called. */
export class MethodHandlers {
  readonly #agent: object;
  readonly #warn: (message: string) => void;
  /** The prototypes of the user's classes. */
  readonly #prototypes: object[];
  /** The members of those prototypes. */
  readonly #inherited: Set<unknown>;
  /** The members of the built-in classes, and what `setMethod` has installed. None of these takes the agent. */
  readonly #plain = new WeakSet<object>();
  readonly #warned = new Set<string>();

  constructor(agent: object, warn: (message: string) => void) {
    this.#agent = agent;
    this.#warn = warn;
    this.#prototypes = [...userLayers(agent)].slice(1);
    this.#inherited = new Set(this.#prototypes.flatMap(valuesOf));
    let layer = Object.getPrototypeOf(this.#prototypes.at(-1) ?? agent) as object;
    for (; layer !== Object.prototype; layer = Object.getPrototypeOf(layer) as object) {
      for (const member of valuesOf(layer)) if (typeof member === 'function') this.#plain.add(member);
    }
  }

  /** Notes a result of `callable` that becomes a method. */
  installed(method: Handler): Handler {
    this.#plain.add(method);
    return method;
  }

  /** What to call with the message or the arguments. It is a generator function if `fn` is. */
  callable(fn: Handler): Handler {
    const agent = this.#agent;
    const method = this.#methodBehind(fn);
    if (!method) return fn.bind(agent, agent);
    if (this.#plain.has(method) || method.length === 0) return fn.bind(agent);
    const { names } = parameterUse(method);
    if (AGENT_NAME.test(names[0])) return fn.bind(agent, agent);
    if (MESSAGE_NAME.test(names[0]) || TOPIC_NAME.test(names[1])) return fn.bind(agent);
    const usedAsAgent = this.#usesFirstAsAgent(method);
    const call: Handler = (...args) => {
      // A puller passes `undefined` for the topic.
      const given = args.length === 2 && args[1] === undefined ? 1 : args.length;
      if (!usedAsAgent && method.length <= Math.max(given, 1)) return fn.apply(agent, args);
      this.#warnOfGuess(method.name, names[0]);
      return fn.call(agent, agent, ...args);
    };
    return Object.setPrototypeOf(call, Object.getPrototypeOf(fn) as object) as Handler;
  }

  /** The method that `fn` is, or is bound from, or is a copy of that has come as text. */
  #methodBehind(fn: Handler): Handler | undefined {
    const agent = this.#agent;
    const name = typeof fn.name === 'string' ? fn.name : '';
    if (this.#plain.has(fn) || this.#inherited.has(fn) || name.startsWith('#')) return fn;
    const key = name.replace(/^(bound )+/, '');
    const bound = key !== name;
    for (let layer: object | null = agent; key && layer; layer = Object.getPrototypeOf(layer) as object | null) {
      const method = valueOf(layer, key) as Handler;
      if (typeof method !== 'function' || (bound && method === fn)) continue;
      // With arguments bound to it, it is a function of its own.
      if (bound ? method.length === fn.length : sameCode(method, fn)) return method;
    }
    // Every inline function comes this far, and listing all keys would cost more than starting its timer.
    for (const field of Object.keys(agent)) if (valueOf(agent, field) === fn) return fn;
    return undefined;
  }

  /** Whether it skips its first parameter for a later one, or uses that in place of `this`. */
  #usesFirstAsAgent(method: Handler): boolean {
    const { names, firstUsed, firstMembers, usesThis } = parameterUse(method);
    if (!firstUsed) return names.length > 1;
    // Many messages have a name too.
    const telling = firstMembers.filter((member) => member !== 'name' && !(member in Object.prototype));
    return !usesThis && telling.length > 0 && telling.every((member) => member in this.#agent);
  }

  #warnOfGuess(method: string, parameter: string): void {
    if (this.#warned.has(method)) return;
    this.#warned.add(method);
    this.#warn(
      `the method ${quote(method)} is given the agent first, since its parameter ${quote(parameter)} seems to stand ` +
        `for that. If it does, name it 'agent'. If not, pass the method's name instead of the method`,
    );
  }
}

/** A method that travels as text becomes a function expression, so the two agree from the parameters on. */
function sameCode(one: Handler, other: Handler): boolean {
  const [first, second] = [sourceOf(one), sourceOf(other)].map((text) => text.slice(Math.max(0, text.indexOf('('))));
  return one === other || first === second;
}
