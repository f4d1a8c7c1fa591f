import t from 'tap';
import { natsServer, SHORT_LEASE_MS } from '../support/cluster.js';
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

t.test('the carts of a killed process carry on in the other, with all that they had', async (t) => {
  const server = await natsServer(t);
  await server.cluster(t, { namespace: 'store', lease: SHORT_LEASE_MS });
  const launch = (name) => launchScript(t, `examples/cluster/${name}.js`, [], { env: { NATS_URL: server.url } });
  const [killed, survivor] = [launch('carts'), launch('carts')];
  await Promise.all([killed.printed(/Hosting/), survivor.printed(/Hosting/)]);
  const shoppers = launch('shoppers');
  await shoppers.printed(/^process \d+: [\d ]+\| process \d+: .*\n/m);
  killed.child.kill('SIGKILL');
  await shoppers.printed(new RegExp(`\\|[^]*^process ${survivor.child.pid}:( \\d+){20}\\n`, 'm'));
  shoppers.child.kill('SIGINT');
  const counts = (await linesOf(t, shoppers)).at(-1).split(': ')[1].split(' ').map(Number);
  t.ok(Math.min(...counts) >= 2, 'no cart began again');
  survivor.child.kill('SIGINT');
  t.match(await linesOf(t, survivor), [/Hosting/]);
});
