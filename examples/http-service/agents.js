import { Agent } from 'threadtroupe';

/** Work that would stall every other request if it ran in the server's own thread. */
export class Sieve extends Agent {
  static module = import.meta.url;

  countPrimes(below) {
    const crossedOut = new Uint8Array(below);
    let primes = 0;
    for (let n = 2; n < below; n++) {
      if (crossedOut[n]) continue;
      primes++;
      for (let multiple = n * n; multiple < below; multiple += n) crossedOut[multiple] = 1;
    }
    return primes;
  }
}

/** Keeps the service's figures, and publishes each result and a regular report. */
export class Tally extends Agent {
  static module = import.meta.url;
  schedule = undefined;
  // A restarted agent has fresh fields but the same attributes. Shared memory given as one therefore outlives a crash.
  // State that must outlive the process belongs in a database, to be loaded in `onInit`.
  memory = undefined;

  async onInit() {
    this.figures = new Float64Array(this.memory);
    await this.bind('PUB', { alias: 'news' });
    this.cron(this.schedule, 'report');
  }

  record(result) {
    this.figures[0]++;
    this.figures[1] = Math.max(this.figures[1], result.below);
    return this.send('news', result, { topic: 'result' });
  }

  totals() {
    const [served, largest] = this.figures;
    return { served, largest };
  }

  report() {
    return this.send('news', this.totals(), { topic: 'report' });
  }
}
