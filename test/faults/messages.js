// All about a message follows from its stream and its number, so that any thread can tell what it should be.
import { scramble } from './random.js';

export const TOPICS = ['', 'a', 'a.b', 'a.b.c', 'ab', 'b', 'b.c', 'c'];
export const PREFIXES = ['', 'a', 'a.', 'a.b', 'b', 'b.c'];

const [SIZE, MOVE, LIMIT, SUSPEND, TOPIC, KEY] = [1, 2, 3, 4, 5, 6];
const draw = ({ seed }, number, purpose) => scramble(seed + number * 8 + purpose);

export const isMoved = (stream, number) => stream.moves && draw(stream, number, MOVE) % 200 === 0;
export const isSuspended = (stream, number) => draw(stream, number, SUSPEND) % 100 === 0;
export const topicOf = (stream, number) => TOPICS[draw(stream, number, TOPIC) % TOPICS.length];
export const keyOf = (stream, number) => draw(stream, number, KEY) % 8;

/** Nothing, or a number from which to choose the timeout or the moment of the abort. */
export function sendLimitOf(stream, number) {
  const drawn = stream.limitsSends ? draw(stream, number, LIMIT) : 1;
  return drawn % 8 === 0 ? drawn >>> 3 : undefined;
}

/** Most are small. Some make a ring wrap, and a few make it grow, even past `highWaterBytes`. */
function sizeOf(stream, number) {
  const drawn = draw(stream, number, SIZE);
  if (number === stream.largeOne?.number) return stream.largeOne.size;
  if (drawn % 20_000 === 0) return 100_000 + (drawn % 900_001);
  return drawn % 97 === 0 ? drawn % 9000 : drawn % 7;
}

const textOf = (stream, number) => String.fromCharCode(97 + (number % 26)).repeat(sizeOf(stream, number));

export function messageOf(stream, number) {
  const message = { stream: stream.id, number, text: textOf(stream, number) };
  return isMoved(stream, number) ? { ...message, buffer: new Int32Array(256).fill(number).buffer } : message;
}

export function isIntact(stream, { number, text, buffer }) {
  if (isMoved(stream, number) && new Int32Array(buffer).at(255) !== number) return false;
  return text === textOf(stream, number);
}
