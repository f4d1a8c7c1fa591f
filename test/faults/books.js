// What each thread did, in shared memory, so that it can be read after the thread has died.
// V8 ends a thread only at a call or a loop, so writes with neither between them are all there or all missing.
import { MOST_CONCURRENCY } from './plan.js';

const MESSAGES_PER_STREAM = 2 ** 18;
const MOST_LIVES = 255;

/** What became of a promise. */
export const [UNSETTLED, RESOLVED, REJECTED] = [1, 2, 3];
/** Whether a publication was for a subscriber: `PERHAPS` if it joined or left while the send was under way. */
export const [NOT_OWED, OWED, PERHAPS] = [0, 1, 2];
/** A seat's state is a counter that goes through these, modulo 4. Only the host moves it. */
export const [OUT, JOINING, IN, LEAVING] = [0, 1, 2, 3];
/** What the next handler of a party is to do. */
export const [NO_TRAP, EXIT, BLOCK, HOLD] = [0, 1, 2, 3];

/** A growable buffer has pages of its own, so the books leave nothing in the allocator that would pass for a leak. */
function shared(Type, length) {
  const bytes = length * Type.BYTES_PER_ELEMENT;
  return new Type(new SharedArrayBuffer(bytes, { maxByteLength: bytes }), 0, length);
}

const perMessage = (Type) => shared(Type, MESSAGES_PER_STREAM);

export function openBooks({ parties, seats, streams }) {
  return {
    flowing: shared(Int32Array, 1),
    seats: shared(Int32Array, seats.length),
    traps: shared(Int32Array, parties.length),
    /** A life is one thread of one party. Life 0 is nobody's. */
    lives: {
      count: shared(Int32Array, 1),
      present: shared(Int32Array, parties.length),
      party: shared(Int32Array, MOST_LIVES),
      threadId: shared(Int32Array, MOST_LIVES),
      unsettled: shared(Int32Array, MOST_LIVES),
      /** The messages that it finished last, as many as its concurrency, each as `keyOf` gives it. */
      lastFinished: shared(Int32Array, MOST_LIVES * MOST_CONCURRENCY).fill(-1),
    },
    streams: streams.map(({ to }) => ({
      count: shared(Int32Array, 1),
      send: perMessage(Uint8Array),
      answer: perMessage(Uint8Array),
      life: perMessage(Uint8Array),
      /** Changes when the sender starts over on a new connection. */
      connection: perMessage(Uint8Array),
      receivers: to.map(() => ({
        count: shared(Int32Array, 1),
        /** The numbers of the messages in the order in which their handlers began. */
        began: perMessage(Int32Array),
        finished: perMessage(Uint8Array),
        owed: perMessage(Uint8Array),
      })),
    })),
  };
}

export const keyOf = (stream, number) => stream * MESSAGES_PER_STREAM + number;

/** Most messages are small; some are large enough to make a ring wrap and grow. */
export function messageOf(stream, number) {
  const size = number % 97 === 0 ? (number * 31) % 9000 : number % 7;
  return { stream, number, text: String.fromCharCode(97 + (number % 26)).repeat(size) };
}

export const isIntact = (message) => message?.text === messageOf(message?.stream, message?.number).text;
