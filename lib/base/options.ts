// Checks for the arguments and options that users pass. Each gives the same kind of error, naming the value at fault.
import { invalid, quote } from './errors.js';

/** Returns the value in the form the code uses, or throws `INVALID_ARGUMENT` naming it as `what`. */
export type Check<T> = (value: unknown, what: string) => T;

/** Options after their checks; one that was left out or `undefined` is absent. */
export type Checked<Checks> = { [Key in keyof Checks]?: Checks[Key] extends Check<infer T> ? T : never };

export function expecting<T>(expected: string, accepts: (value: unknown) => boolean): Check<T> {
  return (value, what) => {
    if (!accepts(value)) throw invalid(`${what} must be ${expected}, not ${quote(value)}`);
    return value as T;
  };
}

/** Whether it is a plain object. A Map or a promise is not, or its lack of keys would pass for an empty one. */
export function isRecord(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  return value.constructor === Object || Object.prototype.toString.call(value) === '[object Object]';
}

export const anything: Check<unknown> = (value) => value;
export const text = expecting<string>('a string', (value) => typeof value === 'string');
export const name = expecting<string>('a string that is not empty', (value) => typeof value === 'string' && !!value);
export const flag = expecting<boolean>('true or false', (value) => typeof value === 'boolean');
export const list = expecting<unknown[]>('an array', Array.isArray);
export const record = expecting<Record<string, unknown>>('an object', isRecord);
export const func = expecting<(...args: unknown[]) => unknown>('a function', (value) => typeof value === 'function');
export const signal = expecting<AbortSignal>('an AbortSignal', (value) => value instanceof AbortSignal);

export function integer(min: number, max = Number.MAX_SAFE_INTEGER): Check<number> {
  const range = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`;
  return expecting(
    `a whole number ${range}`,
    (value) => Number.isInteger(value) && (value as number) >= min && (value as number) <= max,
  );
}

export function oneOf<const T extends string>(choices: readonly T[]): Check<T> {
  return expecting(`one of ${choices.map(quote).join(', ')}`, (value) => choices.includes(value as T));
}

/** A check for an options object, which may be left out. An unknown key is refused by name. */
export function optionsOf<Checks extends Record<string, Check<unknown>>>(checks: Checks): Check<Checked<Checks>> {
  return (given, what) => {
    const checked: Record<string, unknown> = {};
    if (given === undefined) return checked as Checked<Checks>;
    if (!isRecord(given)) {
      // A string given in place of the options may be a URL with a password in it.
      const shown = typeof given === 'string' && given.includes('@') ? 'a string' : quote(given);
      throw invalid(`${what}: options must be an object, not ${shown}`);
    }
    for (const key of Object.keys(given)) {
      if (!Object.hasOwn(checks, key)) {
        throw invalid(`${what}: unknown option ${quote(key)}; use ${Object.keys(checks).join(', ')}`);
      }
      if (given[key] !== undefined) checked[key] = checks[key](given[key], `${what}: ${key}`);
    }
    return checked as Checked<Checks>;
  };
}
