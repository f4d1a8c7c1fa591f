// One OpenTelemetry trace across three threads: this one calls the shop, which calls the stock service.
import { trace } from '@opentelemetry/api';
import { Agent, runNameServer } from 'threadtroupe';
import { close } from './telemetry.js';

class Stock extends Agent {
  onInit() {
    this.exportMethod('reserve');
  }

  reserve(item) {
    return `one ${item}`;
  }
}

class Shop extends Agent {
  async order(item) {
    return `Ordered ${await this.ns.service('stock').reserve(item)}`;
  }
}

const ns = await runNameServer({ context: new URL('./telemetry.js', import.meta.url) });
await ns.runAgent('stock', { base: Stock });
const shop = await ns.runAgent('shop', { base: Shop });

await trace.getTracer('example').startActiveSpan('checkout', async (span) => {
  console.log(await shop.order('lamp'));
  span.end();
});

await ns.shutdown();
await close(); // this thread's SDK is the application's to close
