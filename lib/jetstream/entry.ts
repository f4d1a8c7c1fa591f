// All that is stored of one actor, as one message of the stream. JetStream writes only one message atomically, so the
// entry also holds the oneway calls that the actor has sent, and the ids of those that it has handled.
import { AgentError } from '../base/errors.js';
import { isRecord } from '../base/options.js';
import type { ActorRecord, Message } from '../store/store.js';
import type { Position } from './subjects.js';

/** The version of an entry's format. Any change to its meaning needs a new one, and a way to read this one. */
const FORMAT = 1;

export type SentMessage = Message & Position;

export interface Entry {
  /** Its number in the stream, which each write expects to find; 0 if there is no entry. */
  sequence: number;
  /** Tells a writer whose answer was lost that the entry is its own. */
  write: string;
  key: string;
  /** The number of the write that last changed the record; 0 if there is none. */
  revision: number;
  record: ActorRecord | undefined;
  outbox: SentMessage[];
  /** The messages that it has handled, until their senders are known to have dropped them. */
  consumed: string[];
  /** The numbers of its markers in the stream. */
  outboxMarker: number | undefined;
  dueMarker: number | undefined;
}

/** Stands for the number of the write itself, which is known only once it has landed. */
export const THIS_WRITE = -1;

export function emptyEntry(key: string): Entry {
  const markers = { outboxMarker: undefined, dueMarker: undefined };
  return { sequence: 0, write: '', key, revision: 0, record: undefined, outbox: [], consumed: [], ...markers };
}

/** Spelled out, since a spread costs each write several times as much. */
export function copyOf(entry: Entry): Entry {
  const { sequence, write, key, revision, record, outbox, consumed, outboxMarker, dueMarker } = entry;
  return { sequence, write, key, revision, record, outbox, consumed, outboxMarker, dueMarker };
}

/** The entry as it stands in the stream under that number. */
export function landedAs(entry: Entry, sequence: number): Entry {
  const landed = copyOf(entry);
  landed.sequence = sequence;
  landed.outbox = entry.outbox.map((message) => (message.sequence === THIS_WRITE ? { ...message, sequence } : message));
  if (entry.revision === THIS_WRITE) landed.revision = sequence;
  return landed;
}

function field(name: string, value: unknown): string {
  if (value === undefined) return '';
  return `,"${name}":${Array.isArray(value) && value.length === 0 ? '[]' : JSON.stringify(value)}`;
}

/**
 * A line of JSON, and then the state as it is, since escaping would make it larger. UTF-8 has no half surrogates. The
 * line is spelled out, since `JSON.stringify` of the whole takes twice as long.
 */
export function encodeEntry({
  write,
  key,
  revision,
  record,
  outbox,
  consumed,
  outboxMarker,
  dueMarker,
}: Entry): Buffer {
  const follows = record && record.state.isWellFormed();
  let line = `{"format":${FORMAT},"write":"${write}"${field('key', key)},"revision":${revision}`;
  if (follows) {
    line += `,"record":{"version":${record.version}${field('reminders', record.reminders)}${field('wakeAt', record.wakeAt)}}`;
  } else line += field('record', record);
  line += field('outbox', outbox) + field('consumed', consumed);
  line += field('outboxMarker', outboxMarker) + field('dueMarker', dueMarker);
  return Buffer.from(`${line}}\n${follows ? record.state : ''}`);
}

class UnreadableEntry extends AgentError {}

/** For `catch`, where an entry that cannot be read is passed over. */
export function unlessDamaged(error: unknown): undefined {
  if (error instanceof UnreadableEntry) return undefined;
  throw error;
}

export function decodeEntry(bytes: Buffer, sequence: number, subject: string): Entry {
  const end = bytes.indexOf('\n');
  const unreadable = (why: string): AgentError => new UnreadableEntry('STORE_FAILED', `The entry '${subject}' ${why}`);
  let header: unknown;
  try {
    header = JSON.parse(bytes.toString('utf8', 0, end));
  } catch {
    throw unreadable('is damaged');
  }
  if (isRecord(header) && typeof header.format === 'number' && header.format > FORMAT) {
    throw unreadable(`has format ${header.format}, and this release knows only ${FORMAT}; run the newer release`);
  }
  const { format, record, ...entry } = (header ?? {}) as Entry & { format: unknown };
  const isWhole = typeof entry.key === 'string' && Array.isArray(entry.outbox) && Array.isArray(entry.consumed);
  if (format !== FORMAT || !isWhole || (record && !Number.isInteger(record.version))) throw unreadable('is damaged');
  const whole = record && {
    version: record.version,
    state: record.state ?? bytes.toString('utf8', end + 1),
    reminders: record.reminders,
    wakeAt: record.wakeAt,
  };
  return landedAs({ ...emptyEntry(entry.key), ...entry, record: whole }, sequence);
}
