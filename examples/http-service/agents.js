import { Agent } from 'threadtroupe';

function isPrime(n) {
  for (let divisor = 2; divisor * divisor <= n; divisor++) if (n % divisor === 0) return false;
  return true;
}

/** Work that would stall every other request if it ran in the server's own thread. */
export class Sieve extends Agent {
  static module = import.meta.url;

  countPrimes(below, { signal }) {
    const crossedOut = new Uint8Array(below);
    let primes = 0;
    for (let n = 2; n < below; n++) {
      if (crossedOut[n]) continue;
      signal.throwIfAborted(); // sees the abort although this loop never lets the event loop turn
      primes++;
      for (let multiple = n * n; multiple < below; multiple += n) crossedOut[multiple] = 1;
    }
    return primes;
  }

  /** Yields the primes as text, a thousand lines at a time, only as fast as they are read. */
  *listPrimes(below) {
    let [n, lines] = [2, []];
    try {
      for (; n < below; n++) {
        if (isPrime(n) && lines.push(`${n}\n`) === 1000) yield lines.splice(0).join('');
      }
      yield lines.join('');
    } finally {
      if (n < below) this.logInfo(`Gave up listing primes at ${n}`);
    }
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
