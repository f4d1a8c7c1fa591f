import { fileURLToPath } from 'node:url';
import t from 'tap';
import '../support/nats-server.js';
import { runNode } from '../support/processes.js';
import { faultIn } from './bank/history.js';

t.setTimeout(240_000);

async function run(t, script, ...args) {
  const { code, stdout, stderr } = await runNode([fileURLToPath(new URL(script, import.meta.url)), ...args], {
    timeout: 200_000,
  });
  t.comment(stdout);
  t.strictSame({ code, stderr }, { code: 0, stderr: '' });
  t.match(stdout, /acknowledged [1-9].*\nevery guarantee held\n$/);
  return stdout;
}

t.test('the bank of one process outlasts kills with its state in JetStream', async (t) => {
  await run(t, '../durable/bank/kills.js', '--store', 'nats', '--kills', '4', '--seed', '3');
});

t.test('the bank of three processes outlasts each fault, and its counters are linearizable', async (t) => {
  const report = await run(t, 'bank/faults.js', '--faults', '7', '--seed', '1');
  for (const fault of ['killed', 'paused', 'shut down', 'added', 'restarted']) t.match(report, `${fault} `);
});

t.test('the check of a history finds each way to break it', async (t) => {
  const call = (method, began, ended, value, instance = 'first') => ({ method, began, ended, value, instance });
  const [one, doubt] = [call('increment', 0, 1, 1), { method: 'increment', began: 2 }];
  t.equal(faultIn([one, doubt, call('read', 0, 9, 0), call('increment', 3, 4, 3), call('read', 3, 4, 2)]), undefined);
  t.match(faultIn([one, call('increment', 0, 1, 1)]), 'two increments gave 1');
  t.match(faultIn([one, call('read', 2, 3, 0)]), 'read gave 0 after');
  t.match(faultIn([call('increment', 0, 1, 2), call('increment', 2, 3, 1)]), 'increment gave 1 after');
  t.match(faultIn([one, call('read', 2, 3, 2)]), 'can have given 2');
  t.match(faultIn([one, call('read', 1, 1.5, 2), doubt]), 'can have given 2');
  t.match(faultIn([one, call('increment', 0, 1, 2, 'second'), call('increment', 0, 1, 3)]), 'committed again');
});
