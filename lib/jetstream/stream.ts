// The JetStream stream behind a store. It keeps the last message of each subject, as a key-value bucket does, but a
// bucket cannot delete a key without leaving a tombstone. Reads go to the stream's leader, so they are never stale.
import { AgentError, codeOf, quote } from '../base/errors.js';
import { ignore } from '../base/promises.js';
import { CONFLICTS, NO_SUCH_STREAM, unsafeCompareAndSet } from '../nats/bucket.js';
import type { ReconnectingClient } from '../nats/reconnecting-client.js';
import { Retrier } from '../nats/retrier.js';
import { whenCreated } from '../nats/stream-creation.js';
import { tokenOf } from '../nats/tokens.js';

const NO_SUCH_MESSAGE = 10037;
/** JetStream's codes for a message that is not there to be deleted. */
const ALREADY_DELETED: unknown[] = [10043, 10057];
/** What the header of a write takes of `max_payload`, at most. */
const HEADER_BYTES = 128;
/** The share of a page of subjects that the next page repeats. */
const OVERLAP = 0.1;

interface Config {
  subjects?: string[];
  retention: string;
  max_age: number;
  max_msgs: number;
  max_bytes: number;
  max_msgs_per_subject: number;
  num_replicas: number;
  discard: string;
  deny_delete?: boolean;
}

interface Info {
  created: string;
  config: Config;
  total?: number;
  state: { subjects?: object };
}

/** How a conditional write ended. `repeated`: it was sent more than once, so an earlier try may have landed. */
export type Written = { sequence: number } | { refused: 'conflict' | 'not allowed'; repeated: boolean };

/** What would make a stream that someone else has made lose data, or keep too much. */
function faultOf(config: Config, subjects: string): string | undefined {
  if (!config.subjects?.includes(subjects)) return `needs the subjects ${quote(subjects)}`;
  if (config.max_msgs_per_subject !== 1) return 'must keep one message for each subject';
  if (config.retention !== 'limits' || config.max_age > 0) return 'must keep its messages for ever';
  if ((config.max_msgs > 0 || config.max_bytes > 0) && config.discard !== 'new')
    return "needs the discard policy 'new'";
  return config.deny_delete ? 'must allow messages to be deleted' : undefined;
}

function unlessCode<T>(codes: unknown[], value: T): (error: unknown) => T {
  return (error) => {
    if (codes.includes(codeOf(error))) return value;
    throw error;
  };
}

/** Subjects here are without the stream's prefix. */
export class Stream {
  readonly name: string;
  readonly #nats: ReconnectingClient;
  readonly #prefix: string;
  readonly #retrier: Retrier;
  #replicas = 1;

  constructor(nats: ReconnectingClient, namespace: string) {
    this.name = `threadtroupe_store_${tokenOf(namespace)}`;
    this.#nats = nats;
    this.#prefix = `threadtroupe_store.${tokenOf(namespace)}.`;
    this.#retrier = new Retrier(nats, ignore);
  }

  get maxBytes(): number {
    return this.#nats.server.maxPayload - HEADER_BYTES;
  }

  /** Makes the stream if it is missing. That is never done later, since an empty store would then pass for the old. */
  async open(): Promise<void> {
    const subjects = `${this.#prefix}>`;
    const wanted = { name: this.name, subjects: [subjects], max_msgs_per_subject: 1, storage: 'file', discard: 'new' };
    const findOrCreate = async (): Promise<Info> => {
      const found = await this.#ask<Info>('INFO', {}).catch(unlessCode([NO_SUCH_STREAM], undefined));
      return found ?? this.#ask<Info>('CREATE', wanted);
    };
    const { config } = await this.#retrier.run(() => whenCreated(findOrCreate));
    const fault = faultOf(config, subjects);
    if (fault) throw new Error(`The stream ${quote(this.name)} ${fault}`);
    this.#replicas = config.num_replicas;
    this.#checkSafe();
  }

  get(subject: string): Promise<{ sequence: number; bytes: Buffer } | undefined> {
    const question = { last_by_subj: this.#prefix + subject };
    return this.#retrier.run(() =>
      this.#ask<{ message: { seq: number; data?: string } }>('MSG.GET', question).then(
        ({ message }) => ({ sequence: message.seq, bytes: Buffer.from(message.data ?? '', 'base64') }),
        unlessCode([NO_SUCH_MESSAGE], undefined),
      ),
    );
  }

  /** Resolves to the message's number. */
  put(subject: string, bytes: Uint8Array): Promise<number> {
    return this.#retrier.run(() => this.#nats.store(this.#prefix + subject, bytes));
  }

  /** Writes only if the subject's last message has the number `expected`. `allowed` is asked before each try. */
  compareAndSet(subject: string, bytes: Uint8Array, expected: number, allowed: () => boolean): Promise<Written> {
    this.#checkSafe();
    let tries = 0;
    return this.#retrier.run(async (): Promise<Written> => {
      if (!allowed()) return { refused: 'not allowed', repeated: tries > 0 };
      tries++;
      try {
        return { sequence: await this.#nats.store(this.#prefix + subject, bytes, expected) };
      } catch (error) {
        if (!CONFLICTS.includes(codeOf(error))) throw error;
        return { refused: 'conflict', repeated: tries > 1 };
      }
    });
  }

  async delete(sequence: number): Promise<void> {
    const question = { seq: sequence, no_erase: true };
    await this.#retrier.run(() => this.#ask('MSG.DELETE', question).catch(unlessCode(ALREADY_DELETED, undefined)));
  }

  /** What follows `start` in each subject that has a message. */
  async subjectsAfter(start: string): Promise<string[]> {
    const prefix = `${this.#prefix}${start}.`;
    const found = new Set<string>();
    for (let offset = 0, last = ''; ;) {
      const question = { subjects_filter: `${prefix}>`, offset };
      const { state, total = 0 } = await this.#retrier.run(() => this.#ask<Info>('INFO', question));
      const page = Object.keys(state.subjects ?? {}).sort();
      // Pages go by position, so deletions move subjects into the page before. Each must overlap that one.
      if (offset > 0 && !(page[0] <= last)) {
        offset = Math.max(0, offset - Math.ceil(found.size * OVERLAP));
        continue;
      }
      for (const subject of page) found.add(subject);
      if (offset + page.length >= total) return Array.from(found, (subject) => subject.slice(prefix.length));
      [offset, last] = [offset + Math.ceil(page.length * (1 - OVERLAP)), page.at(-1)!];
    }
  }

  /** At each write, since a reconnection may lead to a server of another version. */
  #checkSafe(): void {
    const reason = this.#replicas > 1 && unsafeCompareAndSet(this.name, this.#replicas, this.#nats.server.version);
    if (reason) throw new AgentError('STORE_FAILED', reason.replace('bucket', 'stream'));
  }

  #ask<T>(operation: string, question: object): Promise<T> {
    return this.#nats.request(`STREAM.${operation}.${this.name}`, question) as Promise<T>;
  }
}
