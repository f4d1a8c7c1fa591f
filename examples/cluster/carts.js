// Hosts a share of the carts. Start NATS with `nats-server -js -a 127.0.0.1`, this in two or more terminals, and then
// shoppers.js. End a host with Ctrl-C, or kill it as it says, and watch its carts carry on in the others.
import { Actor, runNameServer } from 'threadtroupe';

class Cart extends Actor {
  state = { items: 0 };

  add() {
    return { items: ++this.state.items, host: process.pid };
  }
}

const servers = process.env.NATS_URL ?? 'nats://127.0.0.1:4222';
const ns = await runNameServer({ nats: { servers }, namespace: 'store', store: 'nats', signals: true });
await ns.runActors('cart', { base: Cart, durable: true });
console.log(`Hosting carts. To kill this process: kill -9 ${process.pid}`);
