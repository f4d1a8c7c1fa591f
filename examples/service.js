// A service: found by name, with only its exported methods in reach, and failures that carry a code.
import { Agent, runNameServer } from 'threadtroupe';

class Stock extends Agent {
  items = { bolt: 5 };

  onInit() {
    this.exportMethod('take');
  }

  take(item, count) {
    const left = this.items[item] ?? 0;
    if (count > left) this.abortResponse('OUT_OF_STOCK', `Not enough of ${item}`, 'stock', { left });
    return (this.items[item] = left - count);
  }

  writeOff() {
    this.items = {};
  }
}

class Shop extends Agent {
  sell(item, count) {
    return this.ns.service('stock').take(item, count); // straight from this thread to that one
  }
}

const ns = await runNameServer();
await ns.runAgent('stock', { base: Stock });
const shop = await ns.runAgent('shop', { base: Shop });
const stock = ns.service('stock');

console.log('Left after a sale:', await shop.sell('bolt', 3));
await stock.take('bolt', 3).catch(({ code, details }) => console.log('Refused:', code, details));
await stock.writeOff().catch(({ code }) => console.log('Not exported:', code));

await ns.shutdown();
