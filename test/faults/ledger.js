// What each thread did with each message, in shared memory, so that it can be read after the thread has died.
// V8 ends a thread only at a call or a loop, so writes with neither between them are all there or all missing.

export const MESSAGES_PER_STREAM = 2 ** 20;
export const MOST_CONCURRENCY = 4;
const MOST_THREADS = 255;

/** What became of a promise. `REFUSED`: its error says that nothing ran. `UNEXCUSED`: all that it needed was there. */
export const [UNSETTLED, RESOLVED, REJECTED, REFUSED, UNEXCUSED] = [1, 2, 3, 4, 5];
/** What the next handler of a participant is to do wrong. */
export const [NO_FAULT, EXIT, BLOCK, HOLD] = [0, 1, 2, 3];
/** The order group of messages that may be handled in any order. */
export const UNORDERED = -1;

/** A growable buffer has pages of its own, so the ledger leaves nothing in the allocator that would pass for a leak. */
export function shared(Type, length) {
  const bytes = length * Type.BYTES_PER_ELEMENT;
  return new Type(new SharedArrayBuffer(bytes, { maxByteLength: bytes }), 0, length);
}

const perMessage = (Type) => shared(Type, MESSAGES_PER_STREAM);

export function createLedger({ participants, streams, counters }) {
  return {
    flowing: shared(Int32Array, 1),
    presence: shared(Int32Array, counters),
    shortLivedOpens: shared(Int32Array, 1),
    handlerFaults: shared(Int32Array, participants.length),
    /** The latest thread of each participant. */
    threadOf: shared(Int32Array, participants.length),
    /** Numbered from 1. */
    threads: {
      count: shared(Int32Array, 1),
      nodeId: shared(Int32Array, MOST_THREADS),
      participant: shared(Int32Array, MOST_THREADS),
      ranOnStop: shared(Int32Array, MOST_THREADS),
      /** Its sends and handlers that have not ended. */
      busy: shared(Int32Array, MOST_THREADS),
      /** The ids of the messages that it finished last, as many as its concurrency. */
      lastFinished: shared(Int32Array, MOST_THREADS * MOST_CONCURRENCY).fill(-1),
    },
    streams: streams.map(({ to }) => ({
      count: shared(Int32Array, 1),
      send: perMessage(Uint8Array),
      answer: perMessage(Uint8Array),
      sentBy: perMessage(Uint8Array),
      /** The messages of one group must be begun in order: those of one connection, or of one key. */
      orderGroup: perMessage(Int16Array),
      receivers: to.map(() => ({
        count: shared(Int32Array, 1),
        /** The numbers of the messages in the order in which their handlers began. */
        began: perMessage(Int32Array),
        begunBy: perMessage(Uint8Array),
        finished: perMessage(Uint8Array),
        /** For a publication: NO, MAYBE or YES. */
        owed: perMessage(Uint8Array),
      })),
    })),
  };
}

/** Tells a message from all others of its round. It is also the reply to a request. */
export const idOf = (stream, number) => stream * MESSAGES_PER_STREAM + number;
