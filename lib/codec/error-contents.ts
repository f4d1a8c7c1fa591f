// Keeps all that can be kept inside an error. An HTTP client's error holds a status beside functions and sockets, and a
// refusal would lose the error itself. So each part that cannot be sent is replaced by a text that describes it.
import { refOf } from './agent-ref.js';
import { describeSafely } from './error-parts.js';
import { asRefusal, cannotCarry } from './refusal.js';
import { define, isPlain, tagOf, typeName } from './value-kinds.js';

/** What is worth keeping of `fetch`'s objects, which have only getters. */
const WEB_FIELDS = new Map([
  ['Response', ['status', 'statusText', 'ok', 'url', 'headers']],
  ['Request', ['method', 'url']],
]);

interface Emitter {
  emit?: unknown;
  pipe?: unknown;
  setNoDelay?: unknown;
  _eventsCount?: number;
}

function asEmitter(value: unknown): Emitter | undefined {
  const isInstance = typeof value === 'object' && value !== null && !refOf(value) && !isPlain(value);
  return isInstance && typeof (value as Emitter).emit === 'function' ? value : undefined;
}

/** One serves an outermost error and all that is in it. */
export class ErrorContents {
  #hasReplaced = false;

  /** A property of an object, or the text for it if its getter throws. */
  read(holder: object, key: string): unknown {
    try {
      return Reflect.get(holder, key);
    } catch {
      return this.#text('a value that cannot be read');
    }
  }

  /**
   * The fields to send of an object. A socket, a server or a connection pool is refused: it leads to much of
   * the program, and to its keys. A stream, which a request or a response often is, gives only its public fields.
   */
  fieldsOf(value: object): object {
    const emitter = asEmitter(value);
    const isStream = typeof emitter?.pipe === 'function';
    if (isStream ? emitter.setNoDelay : emitter?._eventsCount) throw cannotCarry(typeName(value));
    const keys = Object.keys(value);
    const fields = {};
    for (const key of keys.length > 0 ? keys : (WEB_FIELDS.get(tagOf(value)) ?? keys)) {
      if (isStream && key.startsWith('_')) continue;
      const field = this.read(value, key);
      define(fields, key, isStream && asEmitter(field) ? this.#text(typeName(field)) : field);
    }
    return fields;
  }

  /**
   * The text for a value whose writing has failed. An error that is too large is refused, as any message is, unless it
   * is being cut down already: it may then hold a great deal that its sender never meant to send.
   */
  replace(value: unknown, thrown?: unknown): string {
    if (thrown !== undefined && !this.#hasReplaced && asRefusal(thrown).code === 'TOO_LARGE') throw thrown as Error;
    return this.#text(describeSafely(() => value));
  }

  #text(description: string): string {
    this.#hasReplaced = true;
    return `[not sent: ${description}]`;
  }
}
