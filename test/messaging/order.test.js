import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { sharedRecorders } from '../support/recorders.js';

const { seen, settle, a, b } = await sharedRecorders(t, ['a', 'b']);

/** Sends the planned messages. Some kinds go through the ring alone, and others through the port beside it. */
async function sendPlan(self, plan) {
  const sends = [];
  for (const [id, { kind, size, awaited }] of plan.entries()) {
    const filled = () => new Uint8Array(size).fill(id);
    const body = {
      text: () => String.fromCharCode(id).repeat(size),
      list: () => Array(size >> 4).fill(id),
      copied: filled,
      moved: filled,
      shared: () => new Uint8Array(new SharedArrayBuffer(size)).fill(id),
      blob: () => new Blob([filled()]),
    }[kind]();
    sends.push(self.send('out', { id, kind, body }, kind === 'moved' ? { transfer: [body] } : undefined));
    if (awaited) await sends.at(-1);
  }
  await Promise.all(sends);
}

/** Records what a message holds, and replies with the message itself. */
async function check(self, message) {
  const { id, kind, body } = message;
  let items = body;
  if (kind === 'blob') items = new Uint8Array(await body.arrayBuffer());
  if (kind === 'text') items = Buffer.from(body, 'latin1');
  self.record({ id, kind, length: items.length, intact: items.every((item) => item === id) });
  return message;
}

const steps = fc.record({
  kind: fc.constantFrom('text', 'list', 'copied', 'moved', 'shared', 'blob'),
  size: fc.oneof(fc.nat(40), fc.nat(3000), fc.nat(3000), fc.nat(300_000)),
  awaited: fc.boolean(),
});
const flowControl = fc.record({
  highWaterMark: fc.constantFrom(1, 2, 7, 1000),
  highWaterBytes: fc.constantFrom(1, 4096, 100_000, 2 ** 23),
});

for (const kind of ['PULL', 'SUB', 'REP']) {
  t.test(`any mix of sizes and kinds reaches a ${kind} once and in order`, async (t) => {
    const property = fc.asyncProperty(
      fc.array(steps, { maxLength: 60, size: 'max' }),
      flowControl,
      async (plan, given) => {
        await a.connect(await b.bind(kind, { handler: check, ...given }), { alias: 'out' });
        await a.executeAsMethod(sendPlan, plan);
        await settle();
        const expected = plan.map(({ kind, size }, id) => {
          return { id, kind, length: kind === 'list' ? size >> 4 : size, intact: true };
        });
        assert.deepEqual(await b.take(), expected);
        if (kind === 'REP') {
          for (let left = plan.length; left > 0; left--) await check(a, await a.recv('out'));
          assert.deepEqual(await a.take(), expected);
        }
        await Promise.all([a.closeAll(), b.closeAll()]);
      },
    );
    await fc.assert(property, { seed: 3, numRuns: 25, endOnFailure: true });
    t.strictSame([seen.deadLetter, seen.agentError], [[], []]);
  });
}
