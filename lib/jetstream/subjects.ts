// The subjects under which a JetStream store keeps its entries and markers, and the ids of its messages. They are part
// of the stored format.
import { createHash } from 'node:crypto';
import { tokenOf } from '../nats/tokens.js';
import type { ActorId } from '../store/store.js';

/** A server closes the connection at a subject of about 4,000 characters, and keeps every subject in memory. */
const LONGEST_SPELLED_KEY = 100;

/** A key as one token. It can be read back, unless the key is long. */
function keyToken(key: string): string {
  if (key.length > LONGEST_SPELLED_KEY) return `=${createHash('sha256').update(key, 'utf16le').digest('base64url')}`;
  return /^[A-Za-z0-9-]+$/.test(key) ? key : `_${Buffer.from(key, 'utf16le').toString('base64url')}`;
}

/** Nothing if the token is a hash. */
export function keyOfToken(token: string): string | undefined {
  if (token.startsWith('=')) return undefined;
  return token.startsWith('_') ? Buffer.from(token.slice(1), 'base64url').toString('utf16le') : token;
}

/** The two tokens that name an actor in every subject. */
export function pathOf({ kind, key }: ActorId): string {
  return `${tokenOf(kind)}.${keyToken(key)}`;
}

export const entrySubject = (path: string): string => `actor.${path}`;

/** The marker of an actor that has messages to deliver. */
export const outboxSubject = (path: string): string => `outbox.${path}`;

/** The marker of an actor's earliest reminder. A listing gives only subjects, so the time is part of it. */
export const dueSubject = (path: string, wakeAt: number): string => `due.${path}.${String(wakeAt).replace('.', '_')}`;

export const timeOfToken = (token: string): number => Number(token.replace('_', '.'));

/** The write that committed a message, and its place in that write. */
export interface Position {
  sequence: number;
  index: number;
}

/** `path` is the sender's. */
export const messageId = ({ sequence, index }: Position, path: string): string => `${sequence}.${index}.${path}`;

/** Nothing if no store could have given out this id. */
export function parseId(id: string): (Position & { path: string }) | undefined {
  const parts = /^(\d{1,16})\.(\d{1,16})\.([\w-]{1,48}\.[\w=-]{1,300})$/.exec(id);
  return parts ? { sequence: Number(parts[1]), index: Number(parts[2]), path: parts[3] } : undefined;
}

export const inCommitOrder = (a: Position, b: Position): number => a.sequence - b.sequence || a.index - b.index;
