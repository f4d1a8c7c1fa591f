// Puts a topic and its payload into one frame, and splits them again. Another program's topics may be any bytes.
import { isUtf8 } from 'node:buffer';
import { parseJson } from '../codec/json-numbers.js';
import type { SerializerName } from '../codec/serializer.js';

type Publication = { topic: string; payload: Buffer };

const SEPARATOR = 0x80;
/** A byte that is no part of a character is read as this plus the byte, as by Python's `surrogateescape`. */
const ESCAPE = 0xdc00;
/** In Latin-1 text: the bytes that have the form of one character, or else one byte that is not ASCII. */
const SEQUENCE = /[\xc2-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf4][\x80-\xbf]{3}|[\x80-\xff]/g;

/** UTF-8, in which a lone surrogate has the three bytes that its number would (WTF-8), so that any topic survives. */
function topicBytes(topic: string, unescape = false): Buffer {
  const parts = topic.split(/(\p{Surrogate})/u).map((part, index) => {
    if (index % 2 === 0) return Buffer.from(part);
    const unit = part.charCodeAt(0);
    if (unescape && unit >= ESCAPE + 0x80 && unit <= ESCAPE + 0xff) return Buffer.of(unit - ESCAPE);
    return Buffer.of(0xed, 0x80 | ((unit >> 6) & 0x3f), 0x80 | (unit & 0x3f));
  });
  return parts.length === 1 ? parts[0] : Buffer.concat(parts);
}

/** The prefixes to subscribe to for a topic: its own bytes, and the non-UTF-8 bytes that it may be an escape of. */
export function prefixesOf(topic: string): Buffer[] {
  const [own, foreign] = [topicBytes(topic), topicBytes(topic, true)];
  return own.length === foreign.length ? [own] : [own, foreign];
}

function topicText(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  return bytes.toString('latin1').replace(SEQUENCE, (sequence) => {
    const part = Buffer.from(sequence, 'latin1');
    if (isUtf8(part)) return part.toString();
    const isSurrogate = part.length === 3 && part[0] === 0xed;
    if (isSurrogate) return String.fromCharCode(0xd000 | ((part[1] & 0x3f) << 6) | (part[2] & 0x3f));
    return String.fromCharCode(...[...part].map((byte) => ESCAPE + byte));
  });
}

export function publication(topic: string, payload: Buffer, format: SerializerName): Buffer {
  return Buffer.concat([topicBytes(topic), ...(format === 'raw' ? [] : [Buffer.of(SEPARATOR)]), payload]);
}

/** The separator's byte also occurs inside characters, such as 'À', but never starts one. */
export function splitPublication(frame: Buffer, format: SerializerName): Publication | undefined {
  let at = nextStray(frame, 0);
  while (at >= 0 && frame[at] !== SEPARATOR) at = nextStray(frame, at + 1);
  const plain = at >= 0 && (format === 'structured' || isUtf8(frame.subarray(at + 1)));
  if (!plain) at = afterBinaryTopic(frame) ?? at;
  return at < 0 ? undefined : { topic: topicText(frame.subarray(0, at)), payload: frame.subarray(at + 1) };
}

/**
 * A binary topic may hold the separator's byte, or end in a byte that makes a character with the separator. But the
 * payload is text, so the separator is not before the last stray byte.
 */
function afterBinaryTopic(frame: Buffer): number | undefined {
  let last = 0;
  for (let at = nextStray(frame, 0); at >= 0; at = nextStray(frame, at + 1)) last = at;
  const [first, final] = [frame.indexOf(SEPARATOR, last), frame.lastIndexOf(SEPARATOR)];
  return [first, final].find((at) => at >= last && isJson(frame.subarray(at + 1)));
}

function isJson(bytes: Buffer): boolean {
  try {
    parseJson(bytes.toString());
    return true;
  } catch {
    return false;
  }
}

/** The position of the next stray byte, one that is no part of a UTF-8 character, or -1. */
function nextStray(frame: Buffer, from: number): number {
  for (let at = from; at < frame.length;) {
    const lead = frame[at];
    if (lead >= 0x80 && (lead < 0xc2 || lead > 0xf4)) return at;
    const length = lead < 0x80 ? 1 : Math.clz32(~lead << 24);
    for (let next = 1; next < length; next++) if ((frame[at + next] & 0xc0) !== 0x80) return at;
    at += length;
  }
  return -1;
}
