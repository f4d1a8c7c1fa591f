import t from 'tap';
import { launchScript, linesOf } from '../support/processes.js';

const EXACT = {
  'examples/hello.js': ['(Bob): Received: Hello, Bob!'],
  'examples/req-rep.js': [
    'One request: 42',
    'Three at once: [ 6, 4, 3 ]',
    'Refused: DIVISION_BY_ZERO - Cannot divide 1 by 0',
  ],
  'examples/async-rep.js': [
    '(Waiter): All orders are in',
    '(Waiter): Serving hot soup',
    '(Waiter): Pouring hot tea',
    '(Waiter): No lobster today',
  ],
  'examples/subclass.js': [
    '(Hasher): Ready with sha256',
    'ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad',
    'Hashed so far: 1',
    '(Hasher): Stopping',
  ],
  'examples/service.js': [
    'Left after a sale: 2',
    'Refused: OUT_OF_STOCK { left: 2 }',
    'Not exported: SERVER_METHOD_UNAVAILABLE',
  ],
};

/** Each agent's lines are in order, but the two agents run side by side. */
const SIDE_BY_SIDE = {
  'examples/push-pull.js': [
    ...['Alice: 1 squared is 1', 'Alice: 3 squared is 9', 'Alice: 5 squared is 25'],
    ...['Bob: 2 squared is 4', 'Bob: 4 squared is 16', 'Bob: 6 squared is 36'],
  ],
  'examples/pub-sub.js': [
    '(Alice): weather: Rain by noon',
    '(Alice): sport.tennis: Final postponed',
    '(Alice): weather: Clear tonight',
    '(Bob): sport.tennis: Final postponed',
    '(Bob): weather: Clear tonight',
  ],
};

for (const [script, expected] of Object.entries(EXACT)) {
  t.test(script, async (t) => t.strictSame(await linesOf(t, launchScript(t, script)), expected));
}

for (const [script, expected] of Object.entries(SIDE_BY_SIDE)) {
  t.test(script, async (t) => {
    const lines = await linesOf(t, launchScript(t, script));
    const aliceFirst = lines.sort((a, b) => a.includes('Bob') - b.includes('Bob'));
    t.strictSame(aliceFirst, expected);
  });
}

t.test('a mirror that joins late ends with the balance of the ledger', async (t) => {
  const [final, snapshot, ledger] = (await linesOf(t, launchScript(t, 'examples/sync-pub.js'))).sort();
  t.ok(Number(snapshot.match(/^\(Mirror\): Snapshot: (\d+)$/)[1]) >= 5050, 'it joined after 100 deposits');
  t.equal(ledger, 'The ledger has 500500');
  t.equal(final, '(Mirror): Final balance: 500500');
});
