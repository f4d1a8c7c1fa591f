// An account that keeps the evidence which the audit needs: the operations that it has applied, and a count for each
// account that it pays or is paid by.
import { Actor } from 'threadtroupe';

export const ACCOUNTS = 1000;
export const OPENING_BALANCE = 1000;

export class Account extends Actor {
  static module = import.meta.url;
  state = { cents: OPENING_BALANCE, held: 0, applied: [], sent: {}, received: {}, outOfOrder: 0 };

  pay(operation, to, cents) {
    this.#record(operation);
    this.state.cents -= cents;
    this.#send(to, cents);
    if (this.state.cents < 0) throw new Error('Overdrawn');
  }

  /** Keeps the money back until a reminder pays it, so a reminder that is lost or repeated shows in the total. */
  async payLater(operation, to, cents, after) {
    this.#record(operation);
    this.state.cents -= cents;
    await new Promise(setImmediate);
    this.state.held += cents;
    this.ctx.remind(`payment ${operation.id}`, { after }, 'release', to, cents);
    if (this.state.cents < 0) throw new Error('Overdrawn');
  }

  release(to, cents) {
    this.state.held -= cents;
    this.#send(to, cents);
  }

  deposit(from, number, cents) {
    if (number !== (this.state.received[from] ?? 0) + 1) this.state.outOfOrder++;
    this.state.received[from] = number;
    this.state.cents += cents;
  }

  leave() {
    this.ctx.deactivate();
  }

  read() {
    return this.state;
  }

  #send(to, cents) {
    const number = (this.state.sent[to] = (this.state.sent[to] ?? 0) + 1);
    void this.ctx.actors('account').get(to).oneway.deposit(this.key, number, cents);
  }

  /** Operations that an audit has seen are forgotten, so that the state stays small. */
  #record({ id, audited }) {
    this.state.applied = [...this.state.applied.filter((earlier) => earlier > audited), id];
  }
}
