// A Fastify application whose agents start and stop with it.
import Fastify from 'fastify';
import { runNameServer } from 'threadtroupe';
import { Sieve, Usage } from './agents.js';

const below = { type: 'integer', minimum: 0, maximum: 100_000_000 };

/** A plugin. Fastify waits for it before it listens, and closes it after the last request has been answered. */
async function primes(app, { ns }) {
  app.addHook('onClose', async () => void (await ns.shutdown()));
  app.decorate('sieves', await ns.runPool('sieves', { base: Sieve, size: 2 }));
  app.decorate('usage', await ns.runAgent('usage', { base: Usage, restart: true }));

  app.get('/primes/:below', { schema: { params: { type: 'object', properties: { below } } } }, async ({ params }) => {
    await app.usage.oneway.record();
    return { below: params.below, count: await app.sieves.countPrimes(params.below) };
  });
  app.get('/usage', async () => ({ today: await app.usage.today() }));
}

/** A test passes a name server of its own, to control the time. */
export async function buildApp(ns) {
  return Fastify().register(primes, { ns: ns ?? (await runNameServer()) });
}
