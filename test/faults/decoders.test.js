// test/codec/damage.test.js changes single bytes. This feeds the decoders what would cost the most: huge counts and
// endless nesting. They run in an agent, whose limits turn a hang or a large allocation into a failed call.
import t from 'tap';
import { MIB } from '../support/data.js';
import { realServer } from '../support/name-server.js';

const { ns } = await realServer(t);
const agent = await ns.runAgent('reader', { turnTimeout: '2m', resourceLimits: { maxOldGenerationSizeMb: 128 } });

async function feed(support, name, damage) {
  const { everything, read, write, written } = await import(support);
  const whole = written(write(name, name === 'json' ? { a: [1, 'é'] } : everything()));
  const tags = [...Array(64).keys()];
  const inputs = {
    *counts() {
      for (const count of [2 ** 20, 2 ** 24, 2 ** 27, 2 ** 32 - 1]) {
        for (let at = 0; at + 4 <= whole.length; at++) {
          const bytes = Buffer.from(whole);
          bytes.writeUInt32LE(count, at);
          yield bytes;
        }
      }
    },
    *nesting() {
      const binary = tags.flatMap((tag) => [[tag], [tag, 1, 0, 0, 0], [tag, 64, 0, 0, 0], [tag, 0, 0, 0, 1]]);
      for (const step of name === 'structured' ? binary : ['[', '{"json":']) {
        yield Buffer.concat([
          whole.subarray(0, name === 'structured' ? 1 : 0),
          Buffer.alloc(200_000, Buffer.from(step)),
        ]);
      }
    },
  };
  const outcomes = {};
  let largest = 0;
  for (const bytes of inputs[damage]()) {
    const before = process.memoryUsage().arrayBuffers;
    let outcome = 'read';
    try {
      read(name, bytes);
    } catch (error) {
      outcome = error.code ?? String(error);
    }
    outcomes[outcome] = (outcomes[outcome] ?? 0) + 1;
    largest = Math.max(largest, process.memoryUsage().arrayBuffers - before);
  }
  return { outcomes, largest };
}

const support = new URL('../codec/round-trip.js', import.meta.url).href;

for (const name of ['structured', 'superjson', 'json']) {
  for (const damage of ['counts', 'nesting']) {
    t.test(`${name} refuses damaged ${damage} without a hang or a large allocation`, async (t) => {
      const { outcomes, largest } = await agent.executeFunction(feed, support, name, damage);
      const { read: _read, UNSERIALIZABLE: refused, ...other } = outcomes;
      t.same(other, {});
      t.ok(refused > 0);
      t.ok(largest < 4 * MIB);
    });
  }
}
