// SYNC_PUB: a latecomer fetches a snapshot and then follows the updates, missing none and applying none twice.
// It works because publications and the private reply arrive in one ordered stream.
import { Agent, runNameServer } from 'threadtroupe';

class Ledger extends Agent {
  balance = 0;

  onInit() {
    return this.bind('SYNC_PUB', { alias: 'ledger', handler: (ledger) => ledger.balance });
  }

  deposit(amount) {
    this.balance += amount;
    return this.send('ledger', amount); // in the same turn as the change, so no snapshot falls between the two
  }
}

class Mirror extends Agent {
  balance = undefined;

  async follow(address) {
    await this.connect(address, { alias: 'ledger', handler: 'update' });
    await this.send('ledger', 'snapshot, please', { handler: 'start' });
  }

  start(balance) {
    this.balance = balance;
    this.logInfo(`Snapshot: ${balance}`);
  }

  update(amount) {
    // An update that arrives before the snapshot is part of it. One that arrives after is not.
    if (this.balance !== undefined) this.balance += amount;
  }

  onStop() {
    this.logInfo(`Final balance: ${this.balance}`);
  }
}

const ns = await runNameServer();
const ledger = await ns.runAgent('Ledger', { base: Ledger });
const mirror = await ns.runAgent('Mirror', { base: Mirror });
const address = await ledger.addr('ledger');

let joining;
for (let amount = 1; amount <= 1000; amount++) {
  await ledger.deposit(amount);
  if (amount === 100) joining = mirror.follow(address); // while the deposits go on
}
await joining;
console.log(`The ledger has ${await ledger.balance}`);

await ns.shutdown();
