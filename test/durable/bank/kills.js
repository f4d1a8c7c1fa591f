// Runs a bank on a SQLite file or JetStream, kills its process or one of its actor threads at random moments, and audits it after
// each restart. Exits with 1 at a broken guarantee. The seed fixes the calls and the kills, but not how threads
// interleave. Usage: node test/durable/bank/kills.js [--kills 1000] [--seed N] [--store nats]
import { fork } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { Random } from '../../faults/random.js';
import { audit, unfinished } from './audit.js';

const { values } = parseArgs({
  options: { kills: { type: 'string' }, seed: { type: 'string' }, store: { type: 'string' } },
});
const [wanted, seed] = [Number(values.kills ?? 1000), Number(values.seed ?? Date.now() % 1e6)];
if (!Number.isInteger(wanted) || !Number.isInteger(seed)) throw new Error('Each option takes a whole number');

/** How long payments and reminders may take to finish before they count as lost. */
const REST_MS = 60_000;
/** Each spell of work numbers its operations from a multiple of this. */
const IDS_PER_SPELL = 1e6;

const random = new Random(seed);
const folder = mkdtempSync(join(tmpdir(), 'bank-'));
const kills = {
  'process at work': 0,
  'process starting': 0,
  'process recovering': 0,
  'thread at work': 0,
  'thread recovering': 0,
};
const totals = { audits: 0, acknowledged: 0, refused: 0 };
const book = { acknowledged: [], refused: [], audited: 0 };
const problems = [];
let lastId = 0;
let startUpMs = 300;

const teardowns = [() => rmSync(folder, { recursive: true, force: true })];
const server = values.store === 'nats' ? await startJetStream() : { store: { path: join(folder, 'bank.db') } };

/** With a short lease, since each new process waits for that of the killed one. */
async function startJetStream() {
  const { setLease, startNats } = await import('../../support/nats-server.js');
  const { url } = await startNats({ teardown: (end) => teardowns.push(end) });
  const cluster = { nats: { servers: url }, namespace: 'bank' };
  await setLease(cluster, 2000);
  return { ...cluster, store: 'nats' };
}

class Bank extends EventEmitter {
  constructor() {
    super();
    const options = { server, seed: random.seed(), threads: 1 + random.below(3) };
    const stdio = ['ignore', 'pipe', 'inherit', 'ipc'];
    this.child = fork(new URL('bank.js', import.meta.url), [JSON.stringify(options)], { stdio, execArgv: [] });
    const lines = createInterface(this.child.stdout).on('line', (line) => this.#read(line));
    this.ended = Promise.all([once(this.child, 'exit'), once(lines, 'close')]);
    this.child.on('exit', (code, signal) => {
      if (signal !== 'SIGKILL') this.emit('error', new Error(`The bank ended by itself, with ${signal ?? code}`));
    });
    const began = performance.now();
    this.ready = once(this, 'ready').then(() => (startUpMs = performance.now() - began));
  }

  #read(line) {
    // A kill can cut the last line short.
    if (!line.endsWith(']') || (this.child.killed && line.startsWith('["states"'))) return;
    const [type, value] = JSON.parse(line);
    if (type === 'problem') problems.push(value);
    else if (type in book) book[type].push(value);
    else this.emit(type, value);
  }

  async ask(command, answer) {
    this.child.send([command]);
    return (await once(this, answer))[0];
  }

  work() {
    this.child.send(['work', { id: lastId + 1, audited: book.audited }]);
    lastId += IDS_PER_SPELL;
  }

  async kill(when) {
    this.child.kill('SIGKILL');
    await this.ended;
    if (when) kills[when]++;
  }

  async killThread(when) {
    await this.ask('killThread', 'threadKilled');
    kills[when]++;
  }

  async audit() {
    let states;
    const deadline = performance.now() + REST_MS;
    do states = await this.ask('read', 'states');
    while (unfinished(states).length > 0 && performance.now() < deadline);
    problems.push(...unfinished(states), ...audit(states, book));
    totals.audits++;
    for (const outcome of ['acknowledged', 'refused']) totals[outcome] += book[outcome].splice(0).length;
    book.audited = lastId;
  }
}

const killed = () => Object.values(kills).reduce((sum, count) => sum + count);
const list = (counts) =>
  Object.entries(counts)
    .map(([name, count]) => `${name} ${count.toLocaleString('en')}`)
    .join('; ');

/** Starts the bank, and may kill it again before it has started or while it recovers. */
async function restart() {
  for (;;) {
    const bank = new Bank();
    const fate = random.pick(['process starting', 'process recovering', 'none', 'none', 'none']);
    if (fate === 'process starting') await Promise.race([sleep(random.below(Math.ceil(startUpMs))), bank.ready]);
    else await bank.ready;
    if (fate === 'none') return bank;
    if (fate === 'process recovering') await sleep(random.below(30));
    await bank.kill(fate);
  }
}

console.log(`seed ${seed}`);
let bank;
try {
  bank = await restart();
  while (problems.length === 0 && killed() < wanted) {
    bank.work();
    await sleep(random.below(300));
    if (random.oneIn(2)) {
      await bank.kill('process at work');
      bank = await restart();
    } else {
      await bank.killThread('thread at work');
      while (random.oneIn(3)) await sleep(random.below(150)).then(() => bank.killThread('thread recovering'));
    }
    await bank.audit();
  }
} finally {
  await bank?.kill();
  for (const end of teardowns) await end();
}

console.log(`kills ${killed()}: ${list(kills)}`);
console.log(list(totals));
console.log(problems.length === 0 ? 'every guarantee held' : `BROKEN: ${problems.slice(0, 10).join('\n')}`);
process.exitCode = problems.length === 0 ? 0 : 1;
