// Version 1 of the store's file: its tables, and how text and checksums are written. See docs/store-format.md.
import crypto from 'node:crypto';

/** 'TTRP' in ASCII. */
export const APPLICATION_ID = 0x54545250;
export const FORMAT_VERSION = 1;

export const SCHEMA = `
  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = ${FORMAT_VERSION};
  CREATE TABLE owner (epoch INTEGER NOT NULL, reserved INTEGER NOT NULL) STRICT;
  INSERT INTO owner VALUES (0, 0);
  CREATE TABLE actors (
    kind TEXT NOT NULL,
    key TEXT NOT NULL,
    revision INTEGER NOT NULL,
    version INTEGER NOT NULL,
    wake_at REAL,
    checksum INTEGER NOT NULL,
    reminders ANY,
    state ANY NOT NULL
  ) STRICT;
  CREATE UNIQUE INDEX actors_by_key ON actors (kind, key);
  CREATE INDEX actors_by_wake_at ON actors (kind, wake_at, key) WHERE wake_at IS NOT NULL;
  CREATE TABLE messages (
    id INTEGER PRIMARY KEY,
    from_kind TEXT NOT NULL,
    from_key TEXT NOT NULL,
    to_kind TEXT NOT NULL,
    to_key TEXT NOT NULL,
    method TEXT NOT NULL,
    checksum INTEGER NOT NULL,
    args ANY NOT NULL
  ) STRICT;
  CREATE INDEX messages_by_kind ON messages (from_kind);`;

/** Moves U+D800 to U+F0000, where each half of a surrogate pair is a character by itself. */
const SHIFT = 0xf0000 - 0xd800;

/** Sorts after every character of an encoded name. */
export const AFTER_ALL = '\u{10ffff}';

/* eslint-disable no-control-regex */

/** A kind, key or method as valid UTF-8 without NUL. Names keep their prefixes, and the order that `<` gives them. */
export function encodeName(name: string): string {
  return name.replace(/[\0\x01\ud800-\uffff]/g, (unit) => {
    const code = unit.charCodeAt(0);
    return code < 2 ? String.fromCharCode(1, code + 1) : String.fromCodePoint(code + SHIFT);
  });
}

export function decodeName(stored: string): string {
  return stored.replace(/\x01[\x01\x02]|[\u{f0000}-\u{f27ff}]/gu, (escape) =>
    String.fromCharCode(escape[0] === '\x01' ? escape.charCodeAt(1) - 1 : escape.codePointAt(0)! - SHIFT),
  );
}

/** Text stays readable, unless SQLite or a driver would change it. */
export function encodeText(text: string): string | Uint8Array {
  return text.isWellFormed() && !text.includes('\0') ? text : Buffer.from(text, 'utf16le');
}

export function decodeText(stored: string | Uint8Array): string {
  return stored instanceof Uint8Array ? Buffer.from(stored).toString('utf16le') : stored;
}

/** `hash` makes no object for the collector, but needs Node 20.12. */
function sha256(text: string): string {
  return crypto.hash?.('sha256', text) ?? crypto.createHash('sha256').update(text).digest('hex');
}

export function checksum(...fields: (string | number | undefined)[]): number {
  return parseInt(sha256(JSON.stringify(fields)).slice(0, 12), 16);
}
