// Uses each way for code to reach a thread, and each library that a thread loads on demand.
import { Agent } from 'threadtroupe';
import { runTestServer } from 'threadtroupe/testing';
import { Greeter } from './greeter.js';
import { GuestBook } from './guest-book.js';

class Collector extends Agent {
  seen: unknown[] = [];
  #limit = 10;

  async keep(value: unknown): Promise<void> {
    const { inspect } = await import('node:util');
    const hasRoom = (): boolean => this.seen.length < this.#limit;
    if (hasRoom()) this.seen.push(inspect(value));
  }
}

function loadersOfThread(): string[] {
  const given = [...process.execArgv, process.env.NODE_OPTIONS ?? ''];
  return given.flatMap((flag) => flag.match(/\btsx\b|@tapjs\/\w+/g) ?? []);
}

export async function scenario() {
  const ns = await runTestServer({ now: '2030-01-01T00:00:30Z', actorThreads: 1 });
  try {
    const greeter = await ns.runAgent('Greeter', { base: Greeter });
    const collector = await ns.runAgent('Collector', { base: Collector });
    const address = await greeter.bind('PUSH', { alias: 'out', serializer: 'superjson' });
    await collector.connect(address, { handler: (agent, message) => agent.keep(message) });
    await greeter.cron('* * * * *', (agent) => agent.send('out', new Set([1n])));
    await ns.advance('1m');
    const books = await ns.runActors('book', { base: GuestBook, durable: true });
    return {
      signed: await books.get('hall').sign('Dan'),
      greeting: await greeter.hello('Bob'),
      fromChild: await greeter.askChild('Carol'),
      knowsOwnErrors: await greeter.knowsOwnErrors(),
      collected: await collector.seen,
      loadersWithoutTypeScript: await collector.executeFunction(loadersOfThread),
      thrownAt: await greeter.fail().catch((error: Error) => error.stack?.split('\n')[1]),
    };
  } finally {
    await ns.shutdown();
  }
}
