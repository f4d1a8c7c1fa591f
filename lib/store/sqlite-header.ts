// Decides whether a file is a whole store of a known format. It reads the bytes itself, since SQLite may write to a
// file that it opens. The offsets are those of https://sqlite.org/fileformat2.html.
import { closeSync, existsSync, fstatSync, openSync, readSync, statSync } from 'node:fs';
import { APPLICATION_ID, FORMAT_VERSION } from './sqlite-format.js';

const MAGIC = 'SQLite format 3\0';
const HEADER_BYTES = 100;
const LOG_HEADER_BYTES = 32;
const FRAME_HEADER_BYTES = 24;
/** SQLite never writes the page that holds this offset. */
const LOCK_BYTE = 2 ** 30;

function reading<T>(path: string, use: (read: (at: number, length: number) => Buffer, size: number) => T): T {
  const file = openSync(path, 'r');
  try {
    return use((at, length) => {
      const bytes = Buffer.alloc(length);
      return bytes.subarray(0, readSync(file, bytes, 0, length, at));
    }, fstatSync(file).size);
  } finally {
    closeSync(file);
  }
}

/** The pages that the write-ahead log holds, and the file's header if a commit there has changed it. */
function readLog(path: string, pageBytes: number): { pages: Set<number>; header?: Buffer } {
  const pages = new Set<number>();
  if (!existsSync(path)) return { pages };
  return reading(path, (read, size) => {
    const salt = read(16, 8);
    const frameBytes = FRAME_HEADER_BYTES + pageBytes;
    let written: Buffer | undefined;
    let header: Buffer | undefined;
    for (let at = LOG_HEADER_BYTES; at + frameBytes <= size; at += frameBytes) {
      const frame = read(at, FRAME_HEADER_BYTES + HEADER_BYTES);
      if (!frame.subarray(8, 16).equals(salt)) break;
      pages.add(frame.readUInt32BE(0));
      if (frame.readUInt32BE(0) === 1) written = frame.subarray(FRAME_HEADER_BYTES);
      if (frame.readUInt32BE(4) > 0) header = written;
    }
    return { pages, header };
  });
}

/**
 * Throws the reason if the file cannot be used. Otherwise says whether it has a write-ahead log, which a backup has not.
 * Closing a file drops all of the process's locks on it, so this must not be called on a store that is open.
 */
export function checkFile(path: string): { usesLog: boolean } {
  if (!statSync(path).isFile()) throw new Error('it is not a file');
  const { header, size } = reading(path, (read, size) => ({ header: read(0, HEADER_BYTES), size }));
  const truncated = (detail: string): Error => new Error(`it is truncated (${detail}). Restore it from a backup`);
  if (size === 0) throw new Error('it is empty, so it is truncated or not a threadtroupe store. Restore or delete it');
  if (!MAGIC.startsWith(header.toString('latin1', 0, MAGIC.length))) throw new Error('it is not a threadtroupe store');
  if (size < HEADER_BYTES) throw truncated(`only ${size} bytes are left`);
  if (header.readUInt32BE(68) !== APPLICATION_ID) {
    throw new Error('it is a SQLite database, but not a threadtroupe store');
  }

  const pageBytes = header.readUInt16BE(16) === 1 ? 65536 : header.readUInt16BE(16);
  if (pageBytes < 512) throw new Error('its header is damaged. Restore it from a backup');
  const usesLog = header[18] === 2;
  const log = usesLog ? readLog(`${path}-wal`, pageBytes) : undefined;
  const version = (log?.header ?? header).readUInt32BE(60);
  if (version > FORMAT_VERSION) {
    throw new Error(
      `it has the newer format ${version}, and this release reads ${FORMAT_VERSION}. Upgrade threadtroupe`,
    );
  }
  if (version < 1) throw new Error('its header is damaged. Restore it from a backup');

  // A kill during a checkpoint leaves a file shorter than its header says, but the rest is then in the log.
  const pageCount = header.readUInt32BE(28);
  for (let page = Math.floor(size / pageBytes) + 1; page <= pageCount; page++) {
    if (log?.pages.has(page) || page === LOCK_BYTE / pageBytes + 1) continue;
    throw truncated(`${size} of ${pageCount * pageBytes} bytes are left`);
  }
  return { usesLog };
}
