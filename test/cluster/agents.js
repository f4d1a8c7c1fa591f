import { Agent, currentContext, registerClass } from 'threadtroupe';

export class Money {
  constructor(cents) {
    this.cents = cents;
  }
}
registerClass(Money);

/** Gives back whatever it gets, in every pattern. */
export class Mirror extends Agent {
  static module = import.meta.url;

  async onInit() {
    for (const name of ['echo', 'isMoney', 'text', 'context']) this.exportMethod(name);
    await this.bind('PUB', { alias: 'out' });
    await this.bind('PULL', { alias: 'PULL', handler: 'publish' });
    await this.bind('SUB', { alias: 'SUB', handler: 'publish' });
    for (const kind of ['REP', 'ASYNC_REP', 'SYNC_PUB']) await this.bind(kind, { alias: kind, handler: 'echo' });
    for (const serializer of ['json', 'raw'])
      await this.bind('REP', { alias: serializer, serializer, handler: 'echo' });
  }

  echo(value) {
    return value;
  }

  publish(value) {
    return this.send('out', value);
  }

  isMoney(value) {
    return value instanceof Money;
  }

  text(length) {
    return 'x'.repeat(length);
  }

  context() {
    return currentContext();
  }
}
