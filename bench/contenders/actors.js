// The actors with which the scenarios measure threadtroupe. nact.js has the same ones for nact.
import { Actor } from 'threadtroupe';
import { strictServer } from './threadtroupe.js';
import { BRANCHES, countPrimes, DRIVERS, expect, RING_SIZE } from './workloads.js';

/** Ends the turn of `Driver` that waits for a ring or a tree, all of which is in its thread. */
let finish;

export class Counter extends Actor {
  static module = import.meta.url;
  state = { count: 0 };

  add(amount) {
    return (this.state.count += amount);
  }

  countPrimes(below) {
    return countPrimes(below);
  }
}

export class RingNode extends Actor {
  static module = import.meta.url;
  place = Number(this.key);
  next = this.ctx.actors('ring').get(String((this.place + 1) % RING_SIZE));

  pass(hop, last) {
    expect(hop % RING_SIZE, this.place);
    if (hop === last) finish(hop);
    else void this.next.oneway.pass(hop + 1, last);
  }
}

export class TreeNode extends Actor {
  static module = import.meta.url;
  state = { parent: undefined, sum: 0, missing: BRANCHES };

  grow(parent, first, size) {
    this.state.parent = parent;
    if (size === 1) return this.#report(first);
    const [nodes, share] = [this.ctx.actors('tree'), size / BRANCHES];
    for (let start = first; start < first + size; start += share)
      void nodes.get(`${start}-${share}`).oneway.grow(this.key, start, share);
    return undefined;
  }

  take(sum) {
    this.state.sum += sum;
    if (--this.state.missing === 0) this.#report(this.state.sum);
  }

  #report(sum) {
    if (this.state.parent === undefined) finish(sum);
    else void this.ctx.actors('tree').get(this.state.parent).oneway.take(sum);
  }
}

export class Driver extends Actor {
  static module = import.meta.url;
  made = 0;

  /**
   * Takes every `DRIVERS`th of `total` counters for its own, so that it knows what each must answer. It activates them
   * all, and goes on with one in `every`.
   */
  async adopt(total, every) {
    const counters = this.ctx.actors('counter');
    this.own = [];
    for (let id = Number(this.key); id < total; id += DRIVERS) this.own.push(counters.get(`c${id}`));
    await this.drive(this.own.length);
    this.own = this.own.filter((_, index) => index % every === 0);
    this.made = this.own.length;
  }

  async drive(calls) {
    const { own } = this;
    for (let left = calls; left > 0; left--, this.made++)
      expect(await own[this.made % own.length].add(1), Math.floor(this.made / own.length) + 1);
  }

  /** Activates counters, and keeps no reference to them. */
  async activate(total) {
    const counters = this.ctx.actors('counter');
    for (let id = Number(this.key); id < total; id += DRIVERS) expect(await counters.get(`c${id}`).add(1), 1);
  }

  heapUsed() {
    globalThis.gc();
    return process.memoryUsage().heapUsed;
  }

  ring(hops) {
    void this.ctx.actors('ring').get('0').oneway.pass(0, hops);
    return new Promise((resolve) => (finish = resolve));
  }

  tree(leaves) {
    void this.ctx.actors('tree').get('root').oneway.grow(undefined, 0, leaves);
    return new Promise((resolve) => (finish = resolve));
  }
}

export async function runKinds(actorThreads) {
  const ns = await strictServer({ actorThreads });
  ns.on('deadLetter', ({ reason }) => Promise.reject(new Error(`A call was lost: ${reason}`)));
  const bases = { counter: Counter, driver: Driver, ring: RingNode, tree: TreeNode };
  const [counters, all] = await Promise.all(Object.entries(bases).map(([kind, base]) => ns.runActors(kind, { base })));
  const drivers = Array.from({ length: DRIVERS }, (_, id) => all.get(String(id)).with({ timeout: Infinity }));
  return { counters, drivers };
}
