// Turns users' text into names that NATS accepts.
import { createHash } from 'node:crypto';

/** Any text as one token of a subject, a key or a bucket's name, which is also a folder's name on the server. */
export function tokenOf(given: string): string {
  if (/^[a-z0-9-]{1,48}$/.test(given)) return given;
  return `_${createHash('sha256').update(given, 'utf16le').digest('hex').slice(0, 40)}`;
}
