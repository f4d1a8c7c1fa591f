// The agents: one that computes, which the application runs as a pool, and one that keeps state.
import { Agent } from 'threadtroupe';

export class Sieve extends Agent {
  static module = import.meta.url;

  countPrimes(below) {
    const crossed = new Uint8Array(below);
    let count = 0;
    for (let n = 2; n < below; n++) {
      if (crossed[n]) continue;
      count++;
      for (let multiple = n * n; multiple < below; multiple += n) crossed[multiple] = 1;
    }
    return count;
  }
}

export class Usage extends Agent {
  static module = import.meta.url;
  requests = 0;

  onInit() {
    this.cron('0 0 * * *', 'reset', { timeZone: 'UTC' });
  }

  record() {
    this.requests++;
  }

  today() {
    return this.requests;
  }

  reset() {
    this.requests = 0;
  }
}
