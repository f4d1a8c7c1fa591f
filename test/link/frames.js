// Makes frames with checkable content and reads them back, for the tests of the ring.
import { FLAGS, HEADER_WORDS, LENGTH, wordsIn } from '../../build/lib/link/frame.js';

const HEADER_BYTES = HEADER_WORDS * 4;

export const FLOW_CONTROL = { highWaterMark: 1000, highWaterBytes: 2 ** 20, overflow: 'wait', prefetch: 0 };

/** A frame of `size` bytes after its header and its id. Each word depends on both the id and its place. */
export function frameOf(id, size = 0, flags = 0) {
  const length = HEADER_BYTES + 4 + size;
  const words = new Int32Array(wordsIn(length));
  for (let index = HEADER_WORDS; index < words.length; index++) words[index] = id + (index - HEADER_WORDS) * 7919;
  words[LENGTH] = length;
  words[FLAGS] = flags;
  return { words, length, attachments: undefined, transfer: undefined };
}

/** What `frameOf` was given for the frame at word `at`. It is an error if any word has changed. */
export function inspectFrame(words, at) {
  const [id, length] = [words[at + HEADER_WORDS], words[at + LENGTH]];
  for (let index = HEADER_WORDS; index < wordsIn(length); index++) {
    if (words[at + index] !== id + (index - HEADER_WORDS) * 7919) throw new Error(`Frame ${id} is damaged at ${index}`);
  }
  return { id, size: length - HEADER_BYTES - 4, flags: words[at + FLAGS] };
}

/** Takes the oldest waiting frame, if there is one. */
export function takeFrame(reader, inFlight) {
  while (reader.peek() >= 0) {
    const at = reader.take(inFlight, 1);
    if (at < 0) continue;
    const found = inspectFrame(inFlight.words, at);
    inFlight.release(at);
    return found;
  }
  return undefined;
}
