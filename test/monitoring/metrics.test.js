import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import t from 'tap';
import { newGate, Tenant, Worker } from '../fixtures/watched.js';
import { realServer } from '../support/name-server.js';
import { needProgram } from '../support/programs.js';
import { eventually } from '../support/waiting.js';

const { command, env } = needProgram('promtool');

function checkWithPromtool(t, input) {
  const { status, stdout, stderr } = spawnSync(command, ['check', 'metrics'], { input, env, encoding: 'utf8' });
  t.strictSame({ status, said: stdout + stderr }, { status: 0, said: '' });
}

const samplesIn = (text) => text.split('\n').filter((line) => line && !line.startsWith('#'));

t.test('an empty name server has valid metrics, also after its shutdown', async (t) => {
  const { ns } = await realServer(t);
  checkWithPromtool(t, ns.metrics());
  await ns.shutdown();
  t.match(ns.metrics(), /^threadtroupe_agents 0$/m);
});

t.test('the metrics of a busy system are valid and right, whatever its names', async (t) => {
  const { ns } = await realServer(t, { actorThreads: 1, store: 'memory' });
  const gate = newGate();
  const options = { base: Worker, attributes: { gate: gate.cell } };
  const odd = await ns.runAgent('a"} 1\nforged{b="\\é\ud800', options);
  const address = await odd.bind('PULL', { handler: 'block' });
  for (const alias of ['one', 'two']) {
    await ns.host.connect(address, { alias });
    for (const message of [1, 2, 3]) await ns.host.send(alias, message);
  }
  await eventually(gate.reached);
  const pool = await ns.runPool('pool', { ...options, size: 1 });
  const calls = [pool.block(), pool.block(), pool.block()];
  const tenants = await ns.runActors('tenant', { base: Tenant, durable: true });
  for (const key of ['SECRET-1', 'SECRET-2']) await tenants.get(key).touch();

  const text = ns.metrics();
  checkWithPromtool(t, text);
  const [samples, name] = [samplesIn(text), String.raw`"a\"} 1\nforged{b=\"\\é�"`];
  const expected = [
    'agents 2',
    `agent_queue_depth{agent=${name}} 5`,
    `connection_sent_total{from="host",to=${name},pattern="PUSH"} 6`,
    'pool_queue_depth{pool="pool"} 2',
    'actors_active{kind="tenant"} 2',
    'actors_turns_total{kind="tenant"} 2',
    'actor_thread_running{thread="1"} 1',
    'store_failing 0',
  ];
  for (const line of expected) t.ok(samples.includes(`threadtroupe_${line}`), line.toWellFormed());
  t.ok(samples.every((line) => line.startsWith('threadtroupe_')));
  t.equal(new Set(samples.map((line) => line.replace(/ \S+$/, ''))).size, samples.length, 'no series comes twice');
  t.notMatch(text, /SECRET/);

  const manual = readFileSync(new URL('../../docs/monitoring.md', import.meta.url), 'utf8');
  const names = [...text.matchAll(/^# TYPE threadtroupe_(\S+)/gm)].map(([, name]) => name);
  const undocumented = names.filter((name) => !manual.includes(`\`${name.replace('actor_thread', 'agent')}\``));
  t.strictSame(undocumented, []);

  gate.open();
  await Promise.all(calls);
  await pool.shutdown();
  t.notMatch(ns.metrics(), /pool/);
});
