// The stored form of an entry, which every later release must read.
import fc from 'fast-check';
import t from 'tap';
import { decodeEntry, encodeEntry } from '../../build/lib/jetstream/entry.js';

const text = fc.string({ unit: fc.constantFrom('a', '"', '\\', '\n', '\0', 'é', '\ud800', '😀') });
const optional = (value) => fc.option(value, { nil: undefined });
const exactly = (fields) => fc.record(fields, { noNullPrototype: true });
const record = exactly({
  version: fc.nat(),
  state: text,
  reminders: optional(text),
  wakeAt: optional(fc.double({ min: 0, max: 1e15, noNaN: true })),
});
const message = exactly({
  sequence: fc.nat(),
  index: fc.nat(),
  to: exactly({ kind: text, key: text }),
  method: text,
  args: text,
});
const entry = exactly({
  sequence: fc.constant(7),
  write: fc.nat().map((count) => `0123456789ab.${count}`),
  key: text,
  revision: fc.nat(),
  record: optional(record),
  outbox: fc.array(message, { maxLength: 2 }),
  consumed: fc.array(text, { maxLength: 2 }),
  outboxMarker: optional(fc.nat()),
  dueMarker: optional(fc.nat()),
});

t.test('an entry is read as it was written, whatever its text', async (t) => {
  for (const each of fc.sample(entry, { seed: 1, numRuns: 100 })) {
    t.strictSame(decodeEntry(encodeEntry(each), 7, 'subject'), each);
  }
});

t.test('an entry of format 1 has a line of JSON, and then the state', async (t) => {
  const stored =
    '{"format":1,"write":"0123456789ab.1","key":"alice","revision":5,"record":{"version":2,"wakeAt":9},' +
    '"outbox":[],"consumed":["3.0.account.bob"],"dueMarker":4}\n{"json":{"cents":1}}';
  const read = decodeEntry(Buffer.from(stored), 7, 'subject');
  t.strictSame(read.record, { version: 2, state: '{"json":{"cents":1}}', reminders: undefined, wakeAt: 9 });
  t.equal(encodeEntry(read).toString(), stored);
});
