// The work that all contenders do, and the checks on what they receive.
const SYMBOLS = Array.from({ length: 997 }, (_, index) => `${(index * 7919).toString(36)}-${index}`);
const symbol = (id) => SYMBOLS[id % SYMBOLS.length];
const PAGES = ['a', 'b', 'c'].map((mark) =>
  Buffer.alloc(65_536, `${mark}: the quick brown fox jumps over it. `).toString(),
);
const EPOCH = Date.UTC(2027, 0, 1);

export const payloads = {
  small: {
    make: (id) => ({ id, kind: symbol(id), price: id + 0.25, tags: [symbol(id + 1), symbol(id + 2)] }),
    holds: (value, id) => value.kind === symbol(id) && value.price === id + 0.25 && value.tags[1] === symbol(id + 2),
  },
  record: {
    make: (id) => ({
      id,
      placed: new Date(EPOCH + id),
      customer: {
        name: symbol(id),
        address: { street: `${symbol(id + 1)} Street`, city: 'Zürich', zip: 8000 + (id % 99) },
      },
      lines: Array.from({ length: 14 }, (_, line) => ({
        sku: symbol(id + line),
        description: `Item ${symbol(id + line * 3)}, blue, large`,
        quantity: line + 1,
        price: line * 1.25,
        shipped: new Date(EPOCH + line),
        gift: line % 2 === 0,
      })),
    }),
    holds: (value, id) => value.placed.getTime() === EPOCH + id && value.lines[13].sku === symbol(id + 13),
  },
  text: {
    make: (id) => ({ id, text: PAGES[id % 3] }),
    holds: ({ text }, id) => text.length === 65_536 && text[0] === PAGES[id % 3][0],
  },
  buffer: {
    make: (id) => ({ id, buffer: new Uint8Array(2 ** 20).fill(id, -1).buffer }),
    holds: ({ buffer }, id) => new Uint8Array(buffer)[2 ** 20 - 1] === (id & 255),
    moved: ({ buffer }) => [buffer],
  },
};

export function check(payload, value, id) {
  if (value.id !== id || !payload.holds(value, id)) throw new Error(`Message ${id} is wrong or out of order`);
}

/** Checks each message of a stream, and calls `done` after every `count` of them. */
export function receiver(payloadName, count, done) {
  const payload = payloads[payloadName];
  let next = 0;
  return (value) => {
    check(payload, value, next);
    if (++next < count) return undefined;
    next = 0;
    return done();
  };
}

export async function* smallItems(count) {
  for (let id = 0; id < count; id++) yield payloads.small.make(id);
}

/** Reads and checks `count` small objects. */
export async function readSmallItems(items, count) {
  let id = 0;
  for await (const item of items) check(payloads.small, item, id++);
  expect(id, count);
}

/** Sends a small object by `ask`, and checks that it comes back. */
export function echoing(ask) {
  return async (id) => check(payloads.small, await ask(payloads.small.make(id)), id);
}

/** A CPU-bound job. */
export function countPrimes(below) {
  let count = 0;
  for (let number = 2; number < below; number++) {
    let divisor = 2;
    while (divisor * divisor <= number && number % divisor !== 0) divisor++;
    if (divisor * divisor > number) count++;
  }
  return count;
}

export function expect(actual, expected) {
  if (actual !== expected) throw new Error(`Expected ${expected}, but got ${actual}`);
}

/** Which of `total` actors gets a call. A prime step reaches every one before it repeats one. */
export const scattered = (call, total) => (call * 104_729) % total;

/** For actors: the calls in flight, the actors in a ring, and the children of each node of a tree. */
export const DRIVERS = 100;
export const RING_SIZE = 1000;
export const BRANCHES = 10;
