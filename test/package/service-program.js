// A program with an agent, a durable actor and the inspector, for a project that has installed the package.
import { rmSync } from 'node:fs';
import { join } from 'node:path';

const SERVICE = `
  import { Actor, Agent, isMain, runNameServer } from 'threadtroupe';

  export class Doubler extends Agent {
    static module = import.meta.url;
    double(number) { return number * 2; }
  }

  export class Counter extends Actor {
    static module = import.meta.url;
    state = { total: 0 };
    add(amount) { return (this.state.total += amount); }
  }

  if (isMain(import.meta)) {
    const ns = await runNameServer({ store: { path: 'service.db' }, actorThreads: 1 });
    const doubler = await ns.runAgent('doubler', { base: Doubler });
    const counters = await ns.runActors('counter', { base: Counter, durable: true });
    const total = await counters.get('a').add(await doubler.double(5));
    const { url } = await ns.inspect();
    const page = await (await fetch(url)).text();
    const { rows } = await (await fetch(url.replace('/?', '/snapshot?'))).json();
    const names = rows.map(({ name }) => name).sort();
    console.log(JSON.stringify({ total, names, hasPage: page.includes('Agents and actors'), ...ns.health() }));
    await ns.shutdown();
  }`;

/** Runs it twice on one store: the second time on the Node in the folder `NODE24`, if that is set. */
export async function checkService(t, project) {
  const { NODE24 } = process.env;
  project.write({ 'service.mjs': SERVICE }).borrow('better-sqlite3');
  for (const [index, node] of ['node', NODE24 ? join(NODE24, 'bin/node') : 'node'].entries()) {
    const { stdout, ...ending } = await project.run(node, 'service.mjs');
    t.strictSame(ending, { code: 0, stderr: '' }, node);
    const names = ['actor thread 1', 'counter', 'doubler'];
    t.strictSame(JSON.parse(stdout), { total: 10 * (index + 1), names, hasPage: true, ok: true, problems: [] });
  }
  rmSync(project.path('node_modules/better-sqlite3'));
}
