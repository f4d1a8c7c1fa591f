// Files and words. Nothing here knows about agents.
import { createReadStream } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join } from 'node:path';

const LINK = /https?:\/\/\S+/g;
const WORD = /\p{L}[\p{L}\p{M}']{0,199}/gu;
const UNSPACED = /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}\p{sc=Myanmar}]/u;
const segmenter = new Intl.Segmenter('en', { granularity: 'word' });

/** The files under `folder` whose names end in `suffix`, leaving out hidden ones and links. */
export async function* filesUnder(folder, suffix, onUnreadable) {
  const entries = await readdir(folder, { withFileTypes: true }).catch((error) => onUnreadable(folder, error));
  for (const entry of entries ?? []) {
    const path = join(folder, entry.name);
    if (entry.name.startsWith('.')) continue;
    if (entry.isDirectory()) yield* filesUnder(path, suffix, onUnreadable);
    else if (entry.isFile() && entry.name.endsWith(suffix)) yield path;
  }
}

/** A file's text in pieces that end between words, so that a file of any size fits in memory. */
export async function* piecesOf(file) {
  const decoder = new TextDecoder();
  let rest;
  for await (const bytes of createReadStream(file, { highWaterMark: 256 * 1024 })) {
    if (rest === undefined && !looksLikeText(bytes)) throw new Error('not UTF-8 text');
    const text = (rest ?? '') + decoder.decode(bytes, { stream: true });
    const end = Math.max(text.lastIndexOf(' '), text.lastIndexOf('\n')) + 1 || text.length;
    yield text.slice(0, end);
    rest = text.slice(end);
  }
  if (rest) yield rest;
}

function looksLikeText(bytes) {
  try {
    return !new TextDecoder('utf-8', { fatal: true }).decode(bytes, { stream: true }).includes('\0');
  } catch {
    return false;
  }
}

/** A Map from each word, in lower case, to how often it occurs. Web addresses are not words. */
export function countWords(text) {
  const counts = new Map();
  const add = (word) => counts.set(word, (counts.get(word) ?? 0) + 1);
  const plain = text.replace(LINK, ' ').replaceAll('’', "'").normalize().toLowerCase();
  for (const run of plain.match(WORD) ?? []) {
    // The segmenter's dictionaries are slow, and only scripts written without spaces need them.
    if (!UNSPACED.test(run)) add(run.replace(/'+$/, ''));
    else for (const { segment, isWordLike } of segmenter.segment(run)) if (isWordLike) add(segment);
  }
  return counts;
}
