// The second process: see stock.js. It hosts no agents, and reaches only what the stock has exported or bound.
import { connectNameServer } from 'threadtroupe';

const servers = process.env.NATS_URL ?? 'nats://127.0.0.1:4222';
const ns = await connectNameServer({ nats: { servers }, namespace: 'store' });
console.log('Agents:', await ns.agents());

let handler;
const published = new Promise((resolve) => (handler = resolve));
await ns.host.connect(await ns.addr('stock', 'levels'), { handler: { bolt: handler } });

const stock = ns.service('stock');
await stock.take('bolt', 1);
console.log('Bolts left:', await published);
await stock.take('bolt', 100).catch(({ code, details }) => console.log('Refused:', code, details));
await ns.proxy('stock').catch(({ code }) => console.log('A full proxy:', code));

await ns.shutdown();
