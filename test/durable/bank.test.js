import t from 'tap';
import { range } from '../support/data.js';
import { launchScript } from '../support/processes.js';
import { ACCOUNTS, OPENING_BALANCE } from './bank/account.js';
import { audit, unfinished } from './bank/audit.js';

t.test('a bank keeps its guarantees while its process and its threads are killed', async (t) => {
  const { code, stdout, stderr } = await launchScript(t, 'test/durable/bank/kills.js', ['--kills=12', '--seed=1'])
    .ended;
  t.strictSame({ code, stderr }, { code: 0, stderr: '' }, stdout);
  t.match(stdout, /process at work [1-9].*thread at work [1-9].*every guarantee held/s);
});

t.test('the audit notices each kind of damage', async (t) => {
  const opening = { cents: OPENING_BALANCE, held: 0, applied: [], sent: {}, received: {}, outOfOrder: 0 };
  const withFirst = (changes) => range(ACCOUNTS).map((key) => ({ ...opening, ...(key === 0 && changes) }));
  const book = { acknowledged: [5], refused: [6], audited: 2 };
  const found = (changes) => audit(withFirst({ applied: [1, 5], ...changes }), book).join();
  t.equal(found({}), '');
  t.match(found({ cents: 1 }), 'vanished');
  t.match(found({ cents: OPENING_BALANCE - 1, held: 1 }), 'held');
  t.match(found({ applied: [] }), 'missing');
  t.match(found({ applied: [5, 5] }), 'twice');
  t.match(found({ applied: [5, 6] }), 'refused');
  t.match(found({ outOfOrder: 1 }), 'out of order');
  const left = [{}, { sent: { 1: 1 } }, { received: { 1: 1 } }, { held: 1 }].map(withFirst).map(unfinished);
  t.strictSame(
    left.map(({ length }) => length),
    [0, 1, 1, 1],
  );
});
