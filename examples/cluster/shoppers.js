// Adds an item to each of twenty carts, again and again, and shows which process has them: see carts.js. Ctrl-C ends it.
import { setTimeout as sleep } from 'node:timers/promises';
import { connectNameServer } from 'threadtroupe';

const servers = process.env.NATS_URL ?? 'nats://127.0.0.1:4222';
const ns = await connectNameServer({ nats: { servers }, namespace: 'store', logLevel: 'error' });
const carts = await ns.actors('cart', { timeout: '1m' });

let shopping = true;
process.once('SIGINT', () => (shopping = false));

while (shopping) {
  const outcomes = await Promise.allSettled(Array.from({ length: 20 }, (_, n) => carts.get(`shopper-${n}`).add()));
  const byHost = {};
  for (const { value, reason } of outcomes) {
    const place = value ? `process ${value.host}` : `${reason.code}, ${reason.mayHaveRun ? 'may have run' : 'not run'}`;
    (byHost[place] ??= []).push(value?.items ?? '?');
  }
  const parts = Object.entries(byHost).map(([place, items]) => `${place}: ${items.join(' ')}`);
  console.log(parts.sort().join(' | '));
  await sleep(500);
}
await ns.shutdown();
