import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { virtualServer } from '../support/name-server.js';

t.test('as topics come and go, each publication runs the matching handlers, oldest first', async (t) => {
  const { ns, seen } = await virtualServer(t);
  const word = fc.string({ unit: fc.constantFrom('a', 'b'), maxLength: 3 });
  const step = fc.tuple(fc.constantFrom('subscribe', 'subscribe', 'unsubscribe', 'publish', 'publish'), word);
  const property = fc.asyncProperty(fc.array(step, { maxLength: 40, size: 'max' }), async (steps) => {
    const [prefixes, ran] = [new Set(), []];
    await ns.host.connect(await ns.host.bind('PUB', { alias: 'out' }), { alias: 'in', handler: {} });
    for (const [action, text] of steps) {
      if (action === 'subscribe') await ns.host.subscribe('in', { [text]: () => void ran.push(text) });
      else if (action === 'unsubscribe') await ns.host.unsubscribe('in', text);
      else await ns.host.send('out', 1, { topic: text }).then(() => ns.settle());
      if (action !== 'publish') prefixes[action === 'subscribe' ? 'add' : 'delete'](text);
      const expected = action === 'publish' ? [...prefixes].filter((prefix) => text.startsWith(prefix)) : [];
      assert.deepEqual(ran.splice(0), expected);
    }
    await ns.host.closeAll();
  });
  await fc.assert(property, { seed: 11, numRuns: 60 });
  t.strictSame(seen.deadLetter, [], 'and nothing is sent that is not subscribed to');
});
