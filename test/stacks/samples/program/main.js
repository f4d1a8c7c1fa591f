// Uses a class by module, a class and a handler as text, a pool, a timer and a restart. Prints one line of JSON.
import { Agent, isMain, runNameServer } from 'threadtroupe';
import { Grader } from './grader.js';

class Ticker extends Agent {
  ticked = new Promise((resolve) => this.after(1, () => resolve('tick')));

  wait() {
    return this.ticked;
  }
}

if (isMain(import.meta)) {
  const ns = await runNameServer({ log: () => {} });
  const grader = await ns.runAgent('grader', { base: Grader, restart: true });
  await grader.executeFunction(() => process.exit(1)).catch(() => {});
  const handler = (_agent, text) => new Set([Buffer.from(new TextEncoder().encode(text)).toString('hex')]);
  await ns.host.connect(await grader.bind('REP', { handler, serializer: 'superjson' }), { alias: 'hex' });
  const pool = await ns.runPool('graders', { size: 2, base: { module: './grader.js', export: 'Grader' } });
  const ticker = await ns.runAgent('ticker', { base: Ticker, concurrency: 2 });
  const results = [await grader.grade(70), ...(await ns.host.sendRecv('hex', 'hi')), await pool.grade(1)];
  console.log(JSON.stringify([...results, await ticker.wait(), (await ns.shutdown()).forced]));
}
