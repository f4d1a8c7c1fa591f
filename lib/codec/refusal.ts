// The errors of serializers: why a value cannot be written, with the path to it, or why bytes cannot be read.
import { AgentError, isError, quote, summarize } from '../base/errors.js';
import type { WriteOptions } from './serializer.js';

/** How many steps are shown at each end of a long path. */
const PATH_END = 8;

/** Why a value cannot be written. It collects its path as it unwinds, so a write that succeeds builds none. */
export class Refusal extends Error {
  /** Innermost first. */
  readonly steps: string[] = [];

  constructor(
    readonly code: 'UNSERIALIZABLE' | 'TOO_LARGE',
    readonly explain: (path: string, root: string) => string,
    options?: { cause: unknown },
  ) {
    super(code, options);
  }
}

export function cannotCarry(
  what: string,
  remedy = what === 'a Promise' ? 'await it first' : 'leave it out or send plain data instead',
): Refusal {
  return new Refusal('UNSERIALIZABLE', (path) => `${path} is ${what}, which cannot be sent; ${remedy}`);
}

export function tooDeep(limit: number): Refusal {
  return new Refusal(
    'TOO_LARGE',
    (path) => `${path} is nested ${limit + 1} deep, over the limit of ${limit}; flatten it or raise limits.depth`,
  );
}

/** Writing stops at the limit, so `size` is only as much as is known by then. */
export function tooLong(size: number, limit: number): Refusal {
  return new Refusal(
    'TOO_LARGE',
    (_path, root) =>
      `${root} takes at least ${size} bytes, over the limit of ${limit}; send it in parts or raise limits.messageBytes`,
  );
}

/** Turns whatever was thrown during a write, by the serializer, the engine or a getter, into a `Refusal`. */
export function asRefusal(thrown: unknown): Refusal {
  if (thrown instanceof Refusal) return thrown;
  if (isError(thrown) && thrown.name === 'RangeError' && thrown.message.includes('call stack')) {
    return new Refusal(
      'TOO_LARGE',
      (path) => `${path} is nested deeper than the stack allows, whatever limits.depth says; flatten it`,
    );
  }
  return new Refusal('UNSERIALIZABLE', (path) => `${path} could not be read: ${summarize(thrown)}`, { cause: thrown });
}

/** Adds a step such as `.keys()[2]` to the path of a failure. */
export function atStep(thrown: unknown, step: string): Refusal {
  const refusal = asRefusal(thrown);
  refusal.steps.push(step);
  return refusal;
}

/** A property or an index as a step of a path. */
export function keyStep(key: string | number): string {
  if (typeof key === 'number' || /^\d{1,10}$/.test(key)) return `[${key}]`;
  return /^[A-Za-z_$][\w$]{0,99}$/.test(key) ? `.${key}` : `[${quote(key)}]`;
}

/** The step to the value of a Map's entry. */
export function entryStep(key: unknown, index: number): string {
  return Object(key) === key ? `.values()[${index}]` : `.get(${quote(key)})`;
}

/** Adds a property or an index to the path of a failure. */
export function atKey(thrown: unknown, key: string | number): Refusal {
  return atStep(thrown, keyStep(key));
}

/** Replaces each key and value in a Map's `entries` by what `write` gives for it, and adds to the path of a failure. */
export function writeEntries(entries: [unknown, unknown][], write: (part: unknown) => unknown): [unknown, unknown][] {
  for (let index = 0, part = 0; index < entries.length; index++) {
    const entry = entries[index];
    const key = entry[0];
    try {
      for (part = 0; part < 2; part++) entry[part] = write(entry[part]);
    } catch (thrown) {
      if (part === 0) throw atStep(thrown, `.keys()[${index}]`);
      throw atStep(thrown, entryStep(key, index));
    }
  }
  return entries;
}

type PathOptions = Pick<WriteOptions, 'root' | 'rename'>;

/** A path as the user knows it. `steps` are outermost first. */
export function pathOf(steps: string[], { root, rename }: PathOptions): string {
  const shown = steps.length > 3 * PATH_END ? steps.toSpliced(PATH_END, steps.length - 2 * PATH_END, ' … ') : steps;
  const path = root + shown.join('');
  return rename?.(path) ?? path;
}

/** The error that a failed write ends in. */
export function writeError(thrown: unknown, options: PathOptions): AgentError {
  const refusal = asRefusal(thrown);
  const message = refusal.explain(pathOf(refusal.steps.toReversed(), options), options.root);
  return new AgentError(refusal.code, message, 'cause' in refusal ? { cause: refusal.cause } : undefined);
}

/** The error that a failed read ends in. */
export function readError(serializer: string, cause: unknown): AgentError {
  if (cause instanceof Refusal) return writeError(cause, { root: 'What was received' });
  return new AgentError(
    'UNSERIALIZABLE',
    `Received bytes that the '${serializer}' serializer cannot read (${summarize(cause).slice(0, 200)}); ` +
      'check that both sides use the same serializer',
    { cause },
  );
}

/** Stops the reading of malformed input. */
export function malformed(what: string): never {
  throw new TypeError(what);
}
