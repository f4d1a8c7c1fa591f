import { once } from 'node:events';
import { createServer } from 'node:http';
import t from 'tap';
import { waitFor, waitForAttr } from 'threadtroupe/testing';
import { realServer } from '../support/name-server.js';

const { ns, seen } = await realServer(t);
const agent = await ns.runAgent('Alice');
t.afterEach(() => agent.stopAllTimers());

t.test('every kind of timer runs, and none early', async (t) => {
  await agent.executeAsMethod((agent) => {
    const [began, wallBegan] = [performance.now(), Date.now()];
    agent.margins = {};
    const monotonic = (kind) => () => (agent.margins[kind] ??= performance.now() - began - 30);
    const wall = (kind, due) => () => (agent.margins[kind] ??= Date.now() - due);
    agent.after(30, monotonic('after'));
    agent.each(30, monotonic('each'), { immediate: false });
    agent.watch({ interval: 30, call: monotonic('watch') });
    agent.at(wallBegan + 30, wall('at', wallBegan + 30));
    agent.cron('* * * * * *', wall('cron', wallBegan - (wallBegan % 1000) + 1000));
    agent.after(2 ** 31, monotonic('overflow'));
  });
  const margins = await waitForAttr(agent, 'margins', (margins) => Object.keys(margins).length >= 5);
  t.same(Object.keys(margins).sort(), ['after', 'at', 'cron', 'each', 'watch']);
  for (const [kind, margin] of Object.entries(margins)) t.ok(margin >= 0, kind);
});

t.test('each(0) ticks 100,000 times in flat memory, while calls and I/O are served', async (t) => {
  await agent.setAttr({ ticks: 0 });
  const heap = () =>
    agent.executeFunction(async () => {
      const [v8, vm] = await Promise.all([import('node:v8'), import('node:vm')]);
      v8.setFlagsFromString('--expose-gc');
      vm.runInNewContext('gc')();
      return v8.getHeapStatistics().used_heap_size;
    });
  await agent.each(0, (agent) => agent.ticks++);
  const before = await heap();
  const from = await agent.ticks;
  await waitForAttr(agent, 'ticks', (ticks) => ticks > from + 100_000, { timeout: '2m' });
  t.ok((await heap()) - before < 2 ** 21, 'less than 21 bytes a tick');
  t.ok(await agent.executeFunction(async () => (await (await import('node:fs/promises')).stat('.')).isDirectory()));
});

t.test('a standard job that keeps rescheduling itself starves only idle jobs', async (t) => {
  await agent.executeAsMethod((agent) => {
    agent.ran = [];
    const again = () => agent.job(again, { alias: 'again' });
    again();
    agent.job(() => agent.ran.push('idle'), { priority: 'idle' });
    agent.after(20, () => agent.ran.push('timer'));
  });
  t.same(await waitForAttr(agent, 'ran', (ran) => ran.length > 0), ['timer']);
  await agent.stopTimer('again');
  t.same(await waitForAttr(agent, 'ran', (ran) => ran.length > 1), ['timer', 'idle']);
});

t.test('a watch reports each change of a page', async (t) => {
  let page = 'first';
  const server = createServer((_request, response) => response.end(page)).listen(0, '127.0.0.1');
  t.teardown(() => server.close().closeAllConnections());
  await once(server, 'listening');
  await agent.watch({
    func: async (_agent, url) => (await fetch(url)).text(),
    funcData: `http://127.0.0.1:${server.address().port}/`,
    call: (agent, text) => agent.logInfo(text),
    interval: 10,
    times: 2,
  });
  for (page of ['second', 'third']) await waitFor(() => seen.log.at(-1)?.message === page);
  t.same(
    seen.log.map(({ message }) => message),
    ['second', 'third'],
  );
});

t.test('shutdown completes while actions sleep, and then throw or send to a peer that has gone', async (t) => {
  const { ns, seen } = await realServer(t, { linger: 50 });
  const [thrower, sender, peer] = await Promise.all(['Thrower', 'Sender', 'Peer'].map((name) => ns.runAgent(name)));
  await peer.connect(await sender.bind('PUSH', { alias: 'out' }), { handler: 'ping' });
  await peer.kill();
  const action = async (agent) => {
    agent.began = true;
    while (agent.listTimers().length > 0) await new Promise((resolve) => setTimeout(resolve, 5));
    if (agent.name === 'Thrower') throw new Error('failed');
    await agent.send('out', 'too late');
  };
  for (const each of [thrower, sender]) {
    await each.each(10, action);
    await waitForAttr(each, 'began', Boolean);
  }
  t.same(await ns.shutdown({ timeout: '1m' }), { forced: [] });
  t.same(seen.agentError.map(({ error }) => error.code ?? error.message).sort(), ['CLOSED', 'failed']);
});
