// Orders that must be paid in time, and the stock that they reserve. Both are durable, so each turn is a transaction.
import { Actor } from 'threadtroupe';

export class Stock extends Actor {
  static module = import.meta.url;
  state = { reserved: 0 };

  reserve(count) {
    this.state.reserved += count;
  }

  reserved() {
    return this.state.reserved;
  }
}

export class Order extends Actor {
  static module = import.meta.url;
  state = { status: 'new' };

  // The new status, the reminder and the oneway call are committed together, or none of them is.
  place(item, payWithin) {
    this.#expect('new');
    this.state = { status: 'unpaid', item };
    this.ctx.remind('deadline', { after: payWithin }, 'expire');
    void this.ctx.actors('stock').get(item).oneway.reserve(1);
  }

  pay() {
    this.#expect('unpaid');
    this.state.status = 'paid';
    this.ctx.cancelReminder('deadline');
  }

  expire() {
    this.state.status = 'expired';
    void this.ctx.actors('stock').get(this.state.item).oneway.reserve(-1);
    this.ctx.logInfo('was not paid in time');
  }

  describe() {
    return this.state;
  }

  #expect(status) {
    if (this.state.status !== status) throw new Error(`Order ${this.key} is ${this.state.status}`);
  }
}
