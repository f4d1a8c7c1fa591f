import t from 'tap';
import { natsServer } from '../support/cluster.js';
import { launchScript, linesOf } from '../support/processes.js';

t.test('the two-process example runs, and both processes end by themselves', async (t) => {
  const env = { NATS_URL: (await natsServer(t)).url };
  const stock = launchScript(t, 'examples/cluster/stock.js', [], { env });
  await stock.printed(/is open/);
  t.strictSame(await linesOf(t, launchScript(t, 'examples/cluster/shop.js', [], { env })), [
    "Agents: [ 'stock' ]",
    'Bolts left: 4',
    'Refused: OUT_OF_STOCK { left: 4 }',
    'A full proxy: FORBIDDEN',
  ]);
  stock.child.kill('SIGINT');
  t.strictSame(await linesOf(t, stock), ['The stock is open']);
});
