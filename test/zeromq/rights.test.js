import t from 'tap';
import { waitFor } from 'threadtroupe/testing';
import { rejection } from '../support/errors.js';
import { realServer } from '../support/name-server.js';

t.test('a proxy that comes through a socket, where anyone could have written it, has no rights', async (t) => {
  const { ns } = await realServer(t);
  const vault = await ns.runAgent('vault', { attributes: { secret: 'gold' } });
  await vault.exportMethod('ping');
  const use = (proxy) => rejection(proxy.secret);
  const forbidden = { code: 'FORBIDDEN', message: /came through a tcp or ipc socket/ };
  const connected = async (kind, handler) => {
    await ns.host.connect(await ns.host.bind(kind, { transport: 'tcp', handler }), { alias: kind });
  };

  const pulled = [];
  await connected('PULL', (message) => pulled.push(message));
  await ns.host.send('PULL', [vault, ns.service('vault')]);
  await waitFor(() => pulled.length > 0, { timeout: '60s' });
  const [[proxy, service]] = pulled;
  t.match(await use(proxy), forbidden, 'in a message');
  t.equal(await service.ping(), await vault.ping(), 'a service client works');
  for (const ending of [proxy.kill(), proxy.shutdown(), proxy.exited].map(rejection)) t.match(await ending, forbidden);
  t.equal(await vault.secret, 'gold', 'it cannot end the agent');

  await connected('REP', async (asked) => [await use(asked), vault]);
  const [inRequest, replied] = await ns.host.sendRecv('REP', vault);
  t.match(inRequest, forbidden, 'in a request');
  t.match(await use(replied), forbidden, 'in a reply');
});
