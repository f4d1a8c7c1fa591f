import { test } from 'tap';
import { Agent } from 'threadtroupe';
import { waitFor } from 'threadtroupe/testing';
import { rejection } from '../support/errors.js';
import { realServer } from '../support/name-server.js';

test("a newcomer's slips are refused with their remedy", async (t) => {
  const { ns } = await realServer(t);
  const agent = await ns.runAgent('a', { attributes: { list: [1, 2], config: { name: 'n' } } });
  await agent.bind('PUB', { alias: 'out' });
  await agent.executeAsMethod((self) => void (self.job = 'painter'));
  const slips = [
    [() => agent.send('out', { items: [0, { fn() {} }] }), 'UNSERIALIZABLE', /message\.items\[1\]\.fn/],
    [() => agent.connect(Promise.resolve()), 'UNSERIALIZABLE', /await it/],
    [() => agent.list.length, 'INVALID_ARGUMENT', /await list/],
    [() => agent.config.name, 'INVALID_ARGUMENT', /await config/],
    [() => agent.list.push(3), 'INVALID_ARGUMENT', /cannot reach list\.push/],
    [() => agent.job(() => {}), 'NOT_FOUND', /assigned this\.job/],
    [() => agent.logError('failed', new Error('why')), 'INVALID_ARGUMENT', /one message/],
    [() => ns.runAgent('b', class Mine extends Agent {}), 'INVALID_ARGUMENT', /\{ base: Mine \}/],
  ];
  for (const [slip, code, message] of slips) t.match(await rejection((async () => slip())()), { code, message });
});

test('a handler in the host may await the shutdown', async (t) => {
  const { ns, seen } = await realServer(t);
  const agent = await ns.runAgent('a');
  let result;
  const handler = async () => (result = await ns.shutdown({ timeout: '1h' }));
  await ns.host.connect(await agent.bind('PUSH', { alias: 'out' }), { handler });
  await agent.oneway.send('out', 'done');
  t.same(await waitFor(() => result, { timeout: '60s' }), { forced: [] });
  t.same(seen.log, []);
});

test('a shutdown that stops waiting says for whom', async (t) => {
  const { ns, seen } = await realServer(t);
  const agent = await ns.runAgent('slow');
  await agent.oneway.executeFunction(() => new Promise(() => {}));
  await ns.shutdown({ timeout: 400 });
  t.match(seen.log, [{ level: 'warning', message: /agent 'slow' is busy/ }]);
});
