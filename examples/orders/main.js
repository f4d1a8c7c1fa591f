// A shop that you can kill. Type `place 1 tea`, kill the process in any way, and start it again: the order is there, and
// expires unless you type `pay 1` in time. Usage: node examples/orders/main.js [file] [time to pay]
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { runNameServer } from 'threadtroupe';
import { Order, Stock } from './order.js';

const [path = join(tmpdir(), 'threadtroupe-orders/shop.db'), payWithin = '30s'] = process.argv.slice(2);

const ns = await runNameServer({ store: { path }, actorThreads: 2 });
const stock = await ns.runActors('stock', { base: Stock, durable: true });
const orders = await ns.runActors('order', { base: Order, durable: true });

const commands = new Map(
  Object.entries({
    place: (id, item = 'tea') => orders.get(id).place(item, payWithin),
    pay: (id) => orders.get(id).pay(),
    async list() {
      for await (const id of orders.keys()) {
        const { item, status } = await orders.get(id).describe();
        console.log(`order ${id}: ${item}, ${status}`);
      }
      for await (const item of stock.keys()) console.log(`${item}: ${await stock.get(item).reserved()} reserved`);
    },
  }),
);

console.log(`Process ${process.pid} keeps its orders in ${path}`);
await commands.get('list')();
console.log(`Type "place ID ITEM", "pay ID" or "list". An order must be paid within ${payWithin}. Ctrl-D ends.`);

for await (const line of createInterface(process.stdin)) {
  const [name, ...args] = line.trim().split(/\s+/);
  try {
    if (!commands.has(name)) throw new Error('The commands are place, pay and list');
    await commands.get(name)(...args);
    console.log('ok');
  } catch (error) {
    console.log(error.message);
  }
}
await ns.shutdown();
