// An agent with state, methods and imports of its own, in the same file as the script that starts it.
import { createHash } from 'node:crypto';
import { Agent, isMain, runNameServer } from 'threadtroupe';

export class Hasher extends Agent {
  static module = import.meta.url; // the thread imports this file, and finds the class among its exports
  algorithm = 'sha1';
  count = 0;

  onInit() {
    this.logInfo(`Ready with ${this.algorithm}`);
  }

  hash(text) {
    this.count++;
    return createHash(this.algorithm).update(text).digest('hex');
  }

  onStop() {
    this.logInfo('Stopping');
  }
}

// True in the script that Node started, and false when the agent's thread imports this file.
if (isMain(import.meta)) {
  const ns = await runNameServer();
  const hasher = await ns.runAgent('Hasher', { base: Hasher, attributes: { algorithm: 'sha256' } });

  console.log(await hasher.hash('abc')); // through the proxy, every method is async
  console.log('Hashed so far:', await hasher.count); // and so is every attribute

  await ns.shutdown();
}
