import t from 'tap';
import { natsServer } from '../support/cluster.js';
import { virtualServer } from '../support/name-server.js';
import { eventually } from '../support/waiting.js';

const { cluster } = await natsServer(t);

/** Tells the host, each second that it wins, who it is and when its next slot is. Resolves to the time of its start. */
const startJob = async ({ ns }, name, address) => {
  const agent = await ns.runAgent(name);
  await agent.connect(address, { alias: 'runs' });
  const report = (agent) => agent.send('runs', { by: agent.name, until: agent.listTimers()[0].next.getTime() });
  const started = Date.now();
  await agent.cron('* * * * * *', report, { alias: 'every. *second', singleton: true });
  return started;
};

t.test('each slot runs in one process, and another takes over when that one is killed', async (t) => {
  const { attach, spawn } = await cluster(t);
  const [{ ns }, one, two] = await Promise.all([attach(), spawn(), spawn()]);
  const processes = { one, two };
  const runs = [];
  const address = await ns.host.bind('PULL', { handler: (run) => runs.push(run) });
  const starts = await Promise.all(Object.entries(processes).map(([name, far]) => far.run(startJob, name, address)));
  const before = runs.length;
  await eventually(() => runs.length >= before + 6);
  const { by: victim } = runs.at(-1);
  await processes[victim].kill();
  const killed = Date.now();
  await eventually(() => runs.filter(({ by, until }) => by !== victim && until > killed + 1000).length >= 2);
  // A run that is late names the same next slot as the run after it, so count: runs must never outnumber past slots.
  const slotsBefore = (time) => time / 1000 - Math.floor(Math.min(...starts) / 1000) - 1;
  const tooMany = ({ until }) => runs.filter((run) => run.until <= until).length > slotsBefore(until);
  t.strictSame(runs.filter(tooMany), [], 'no slot ran twice');
});

t.test('a process that wakes late does not run a slot that another has run', async (t) => {
  const { nats, namespace } = await cluster(t);
  const start = async () => {
    const { ns } = await virtualServer(t, { nats, namespace, now: '2030-01-01T00:00:30Z' });
    const agent = await ns.runAgent(undefined, { attributes: { runs: 0 } });
    await agent.cron('* * * * *', (agent) => agent.runs++, { alias: 'job', singleton: true });
    const advance = async (time, next) => {
      await ns.advance(time);
      await eventually(async () => (await agent.listTimers())[0].next.getUTCMinutes() === next);
      return agent.safe.executeAsMethod(({ runs }) => runs);
    };
    return advance;
  };
  const [early, late] = [await start(), await start()];
  t.strictSame([await early('1m', 2), await early('1m', 3)], [1, 2]);
  t.strictSame([await late('1m', 2), await late('1m', 3), await late('1m', 4)], [0, 0, 1]);
  t.equal(await early('1m', 4), 2);
});

t.test('outside a cluster, each slot runs in one agent of the name server', async (t) => {
  const { ns } = await virtualServer(t, { now: '2030-01-01T00:00:30Z' });
  const agents = await Promise.all(['a', 'b'].map((name) => ns.runAgent(name, { attributes: { runs: 0 } })));
  for (const agent of agents) await agent.cron('* * * * *', (agent) => agent.runs++, { alias: 'job', singleton: true });
  await ns.advance('5m');
  t.equal((await agents[0].runs) + (await agents[1].runs), 5);
  const before = await agents[1].runs;
  await agents[0].kill();
  await ns.advance('3m');
  t.equal(await agents[1].runs, before + 3);
});
