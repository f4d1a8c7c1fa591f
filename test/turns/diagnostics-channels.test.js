import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import t from 'tap';
import { waitFor, waitForAttr } from 'threadtroupe/testing';
import { Listener } from '../fixtures/tracing/agents.js';
import { rejection } from '../support/errors.js';
import { realServer } from '../support/name-server.js';
import { LONG_TIMEOUT } from '../support/waiting.js';

function listen(t, name) {
  const heard = [];
  const listener = (message) => heard.push(message);
  subscribe(name, listener);
  t.teardown(() => void unsubscribe(name, listener));
  return heard;
}

t.test('threadtroupe:turn names each turn and times it to its end', async (t) => {
  const { ns } = await realServer(t);
  const inHost = listen(t, 'threadtroupe:turn');
  const agent = await ns.runAgent('A', { base: Listener });
  await agent.work(20);
  await ns.service('A').work(20);
  await rejection(agent.executeFunction(() => Promise.reject(new Error('Oops'))));
  await ns.host.connect(await agent.bind('REP', { alias: 'jobs', handler: 'work' }), { alias: 'jobs' });
  await ns.host.sendRecv('jobs', 20);
  await agent.after(0, 'work', { alias: 'soon', args: [20] });

  const timerRan = (turns) => turns.some(({ source }) => source.includes('soon'));
  const all = await waitForAttr(agent, 'turns', timerRan, LONG_TIMEOUT);
  const turns = all.filter(({ method }) => method !== 'getAttr');
  t.strictSame(
    turns.map(({ agent: name, source, method }) => [name, source, method]),
    [
      ['A', 'onInit', undefined],
      ['A', 'beforeLoop', undefined],
      ['A', 'proxy call', 'work'],
      ['A', 'service call', 'work'],
      ['A', 'proxy call', 'executeFunction'],
      ['A', 'proxy call', 'bind'],
      ['A', "REP handler 'jobs'", undefined],
      ['A', 'proxy call', 'after'],
      ['A', "after timer 'soon'", undefined],
    ],
  );
  for (const index of [2, 3, 6, 8]) t.ok(turns[index].duration >= 19.9, `${turns[index].source} covers its work`);
  t.strictSame(inHost, [], 'a channel belongs to its thread');

  const inbox = await ns.host.bind('PULL', { handler() {} });
  await agent.connect(inbox);
  await agent.send(inbox, 1);
  await waitFor(() => inHost.length > 0, LONG_TIMEOUT);
  t.match(inHost, [{ agent: 'host', source: 'PULL handler', duration: Number }]);
});

t.test('threadtroupe:send has each send and sendRecv that was accepted', async (t) => {
  const { ns } = await realServer(t);
  const inHost = listen(t, 'threadtroupe:send');
  const agent = await ns.runAgent('A', { base: Listener });
  await agent.bind('PUB', { alias: 'news' });
  const address = await agent.bind('REP', { handler: (self, n) => self.send('news', { n }) });
  await ns.host.connect(address, { alias: 'ask' });

  await ns.host.sendRecv('ask', 7);
  await rejection(ns.host.send('nowhere', 8));
  await rejection(ns.host.send('ask', () => 9));
  t.strictSame(inHost, [{ agent: 'host', kind: 'REQ', alias: 'ask', message: 7 }]);
  t.strictSame(await agent.sends, [{ agent: 'A', kind: 'PUB', alias: 'news', message: { n: 7 } }]);
});

t.test('threadtroupe:crash tells the host of each crash, restarted or not, and of no other end', async (t) => {
  const { ns, seen } = await realServer(t);
  const crashes = listen(t, 'threadtroupe:crash');
  const [fragile, stopped, killed] = await Promise.all([
    ns.runAgent('fragile', { restart: { max: 1, backoff: 1 } }),
    ns.runAgent('stopped'),
    ns.runAgent('killed'),
  ]);
  await Promise.all([stopped.shutdown(), killed.kill()]);
  for (const code of ['FIRST', 'SECOND']) {
    const crash = (code) =>
      new Promise(() =>
        setImmediate(() => {
          throw Object.assign(new Error('Oops'), { code });
        }),
      );
    await rejection(fragile.executeFunction(crash, code));
    if (code === 'FIRST') await waitFor(() => seen.restart.length > 0, LONG_TIMEOUT);
  }
  await fragile.exited;
  t.strictSame(
    crashes.map(({ agent, error }) => [agent, error.code]),
    [
      ['fragile', 'FIRST'],
      ['fragile', 'SECOND'],
    ],
  );
  t.match(crashes[0].handling, /executeFunction/);
});
