// Takes an Error apart and rebuilds it, for the 'structured' and 'superjson' serializers.
import { AgentError, quote, ServiceFailure } from '../base/errors.js';
import { malformed } from './refusal.js';
import { tagOf, typeName } from './value-kinds.js';

const ERROR_TYPES: Record<string, abstract new (...args: never[]) => Error> = {
  Error,
  EvalError,
  RangeError,
  ReferenceError,
  SyntaxError,
  TypeError,
  URIError,
  AggregateError,
  AgentError,
  ServiceFailure,
};

/** What it takes to make an error of the same type. A DOMException accepts its name and message only when made. */
export type ErrorHead = [type: string, name?: string, message?: string];

export function errorHead(error: Error): ErrorHead {
  if (error instanceof AgentError) return ['AgentError'];
  if (error instanceof ServiceFailure) return ['ServiceFailure'];
  if (error instanceof DOMException || tagOf(error) === 'DOMException')
    return ['DOMException', error.name, error.message];
  // By name, as an error from another context has that context's prototypes.
  for (let ancestor: unknown = error; ancestor; ancestor = Object.getPrototypeOf(ancestor)) {
    const name = (ancestor as Partial<Error>).constructor?.name ?? '';
    if (name !== 'AgentError' && name !== 'ServiceFailure' && Object.hasOwn(ERROR_TYPES, name)) return [name];
  }
  return ['Error'];
}

/** An error of the right type, ready for its fields. */
export function blankError([type, name, message]: ErrorHead): Error {
  let error: Error;
  if (typeof type !== 'string') malformed('unknown type of error');
  if (type === 'DOMException' && typeof name === 'string' && typeof message === 'string') {
    error = new DOMException(message, name);
  } else if (Object.hasOwn(ERROR_TYPES, type)) error = Reflect.construct(Error, [], ERROR_TYPES[type]) as Error;
  else malformed('unknown type of error');
  // Only an assignment makes V8 let go of the captured frames, and of every object that they were called on.
  error.stack = '';
  delete error.stack;
  return error;
}

/** The error's own keys, and those it inherits from a subclass that the receiver will not have. */
export function errorKeys(error: Error, [type]: ErrorHead): string[] {
  const keys = new Set(Object.getOwnPropertyNames(error));
  if (type !== 'DOMException') {
    if (error.name !== type) keys.add('name');
    if (error.message !== '') keys.add('message');
    if ('code' in error) keys.add('code');
  }
  return [...keys];
}

export function isEnumerable(holder: object, key: string): boolean {
  return Object.prototype.propertyIsEnumerable.call(holder, key);
}

/** A short text for any value, even one that throws when looked at. */
export function describeSafely(get: () => unknown): string {
  try {
    const value = get();
    const text = quote(value);
    return text.length <= 500 ? text : typeName(value);
  } catch {
    return 'a value that cannot be read';
  }
}
