// Applies the `restart` option to one agent's recent crashes: whether it is restarted, and after what backoff.
import type { RestartPolicy } from '../agent/launch.js';

export class RestartBudget {
  #crashes: number[] = [];

  constructor(private readonly policy: RestartPolicy | false) {}

  /** Notes a crash, and returns the restart that it earns, if any. */
  spend(time: number): { attempt: number; wait: number } | undefined {
    if (!this.policy) return undefined;
    const { max, within, backoff } = this.policy;
    this.#crashes = this.#crashes.filter((earlier) => time - earlier < within);
    const attempt = this.#crashes.push(time);
    if (attempt > max) return undefined;
    return { attempt, wait: Math.min(backoff * 2 ** (attempt - 1) || 0, Math.max(within, backoff)) };
  }
}
