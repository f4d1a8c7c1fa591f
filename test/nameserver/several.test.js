import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import t from 'tap';
import { waitFor } from 'threadtroupe/testing';
import { range } from '../support/data.js';
import { assertRejects } from '../support/errors.js';
import { realServer } from '../support/name-server.js';
import { runRecorder, waitForHolds, waitForRecorded } from '../support/recorders.js';
import { LONG_TIMEOUT } from '../support/waiting.js';

/** Two name servers, each with an agent named `'twin'`. */
async function pair(t) {
  const [one, other] = await Promise.all([realServer(t), realServer(t)]);
  const [near, far] = await Promise.all([runRecorder(one.ns, 'twin'), runRecorder(other.ns, 'twin')]);
  return { one, other, near, far };
}

t.test('each name server has its own names, addresses, events and end', async (t) => {
  const { one, other, near, far } = await pair(t);
  await near.record('near');
  t.strictSame(await (await other.ns.proxy('twin')).received, []);
  t.notSame(await near.bind('PUB', { addr: 'news' }), await far.bind('PUB', { addr: 'news' }));
  await one.ns.shutdown();
  t.strictSame([one.seen.exit.length, other.seen.exit.length, await far.echo(1)], [1, 0, 1]);
});

t.test('their agents and hosts connect to each other, in every pattern', async (t) => {
  const { other, near, far } = await pair(t);
  for (const kind of ['PULL', 'SUB', 'REP']) {
    const address = JSON.parse(JSON.stringify(await near.bind(kind, { handler: 'work' })));
    for (const sender of [far, other.ns.host]) await sender.send(await sender.connect(address, { alias: kind }), kind);
  }
  t.strictSame((await waitForRecorded(near, 6)).sort(), ['PULL', 'PULL', 'REP', 'REP', 'SUB', 'SUB']);
  t.equal(await far.recv('REP'), 'REP');
});

t.test("a proxy works in another name server's agent, and can end its own", async (t) => {
  const { one, near, far } = await pair(t);
  const use = async (other) => [await other.echo(1), await other.shutdown(), await other.exited];
  t.strictSame(await far.executeFunction(use, near), [1, undefined, { agent: 'twin', reason: 'shutdown' }]);
  t.strictSame(await one.ns.agents(), []);
});

t.test("when one shuts down, the other's requests fail instead of hanging", async (t) => {
  const { one, near, far } = await pair(t);
  const address = await near.bind('REP', { handler: 'work' });
  await far.connect(address, { alias: 'ask' });
  const open = assertRejects(t, far.sendRecv('ask', 'slow'), 'AGENT_DIED');
  await waitForHolds(near);
  await one.ns.shutdown({ timeout: 0 });
  await open;
  await assertRejects(t, far.sendRecv('ask', 1), 'NO_RESPONDER');
  await assertRejects(
    t,
    far.executeFunction((other) => other.echo(1), near),
    'AGENT_DIED',
    "'twin'",
  );
  await far.close('ask');
  await assertRejects(t, far.connect(address), 'NOT_FOUND', 'name server');
});

t.test('messages for a puller whose name server has gone are not lost in silence', async (t) => {
  const { one, other, near, far } = await pair(t);
  await far.connect(await near.bind('PULL', { handler: 'record' }), { alias: 'out' });
  await one.ns.shutdown();
  await far.sendNumbers('out', 3);
  await other.ns.shutdown();
  await waitFor(() => other.seen.deadLetter.length === 3, LONG_TIMEOUT);
  t.strictSame(
    other.seen.deadLetter.map(({ message }) => message),
    range(3),
  );
});

t.test("a name server can live in a worker thread of the application's own", async (t) => {
  const main = async () => {
    const ns = await (await import('threadtroupe')).runNameServer();
    (await import('node:worker_threads')).parentPort.postMessage(await (await ns.runAgent()).ping());
    await ns.shutdown();
  };
  const worker = new Worker(`(${main})()`, { eval: true });
  t.strictSame(await Promise.all([once(worker, 'message'), once(worker, 'exit')]), [['pong'], [0]]);
});
