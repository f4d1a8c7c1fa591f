// The first of two processes. Start NATS with `nats-server -js -a 127.0.0.1`, then this, then shop.js. Ctrl-C ends it.
import { Agent, runNameServer } from 'threadtroupe';

class Stock extends Agent {
  items = { bolt: 5 };

  async onInit() {
    this.exportMethod('take');
    await this.bind('PUB', { alias: 'levels' });
  }

  async take(item, count) {
    const left = this.items[item] ?? 0;
    if (count > left) this.abortResponse('OUT_OF_STOCK', `Not enough of ${item}`, 'stock', { left });
    this.items[item] = left - count;
    await this.send('levels', this.items[item], { topic: item });
  }
}

const servers = process.env.NATS_URL ?? 'nats://127.0.0.1:4222';
const ns = await runNameServer({ nats: { servers }, namespace: 'store', signals: true });
await ns.runAgent('stock', { base: Stock });
console.log('The stock is open');
