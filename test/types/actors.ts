// Type-level tests of actors and their references. types.test.js compiles this file; nothing runs it.
import { Actor, type ActorRef, type Actors, Agent, runNameServer, stream, transfer } from 'threadtroupe';
import { typeOf } from './type-of.js';

class Cart extends Actor {
  override state = { items: [] as string[] };
  currency = 'EUR';

  override onActivate() {}
  override async onDeactivate() {}
  override onError(_error: unknown, _source: string) {}

  add(item: string, count = 1) {
    typeOf(this.key).is<string>();
    return this.state.items.push(item) * count;
  }
  async checkOut() {
    return { paid: new Date(this.ctx.now()) };
  }
  *items() {
    yield* this.state.items;
  }
  receipt() {
    const bytes = new ArrayBuffer(1);
    return transfer(bytes, [bytes]);
  }
  mergeInto(other: ActorRef<Cart>): Promise<number> {
    return other.add('tea');
  }
  protected price() {
    return 1;
  }

  plan() {
    typeOf(this.ctx.actors<Mailer>('mailer').get(this.key).send('Hello')).is<Promise<boolean>>();
    typeOf(this.ctx.reminders()[0].next).is<Date>();
    this.ctx.remind('nudge', { after: '1h' }, 'add', 'tea');
    this.ctx.remind('report', { cron: '0 9 * * *', timeZone: 'UTC' }, 'checkOut');
    // @ts-expect-error: not a time
    this.ctx.remind('nudge', { in: '1h' }, 'add');
    // @ts-expect-error: the key is fixed
    this.key = 'another';
  }
}

class Mailer extends Actor {
  send(text: string) {
    return text.length > 0;
  }
}

class GiftCart extends Cart {
  wrap() {}
}

const ns = await runNameServer({ actorThreads: 2 });
const carts = await ns.runActors('cart', { base: Cart, attributes: { currency: 'CHF' }, idleTimeout: '1m' });
typeOf(carts).is<Actors<Cart>>();
typeOf(await ns.actors<Cart>('cart', { timeout: '1s' })).is<Actors<Cart>>();
typeOf(carts.count()).is<Promise<number>>();
typeOf(ns.stats().actors[0].active).is<number>();
await ns.runActors('placed', { base: Cart, placeBy: (key) => (typeOf(key).is<string>(), key) });
// @ts-expect-error: an agent is no actor
await ns.runActors('agents', { base: Agent });
// @ts-expect-error: the class is required
await ns.runActors('nothing', {});
// @ts-expect-error: an attribute has its field's type
await ns.runActors('cart', { base: Cart, attributes: { currency: 1 } });
// @ts-expect-error: a place is text
await ns.runActors('cart', { base: Cart, placeBy: (key) => key.length });
// @ts-expect-error: a key is text
carts.get(1);

const cart = carts.get('alice');
typeOf(cart).is<ActorRef<Cart>>();
typeOf(cart.key).is<string>();
typeOf(cart.add('tea')).is<Promise<number>>();
typeOf(cart.checkOut()).is<Promise<{ paid: Date }>>();
typeOf(cart.receipt()).is<Promise<ArrayBuffer>>();
typeOf(cart.mergeInto(carts.get('bob'))).is<Promise<number>>();
typeOf((await ns.runActors('gift', { base: GiftCart })).get('bob').add('tea')).is<Promise<number>>();
// @ts-expect-error: no such method
void cart.remove;
// @ts-expect-error: the arguments are the method's
await cart.add(1);
// @ts-expect-error: one is missing
await cart.add();
// @ts-expect-error: a reference to another class
await cart.mergeInto((await ns.actors<Mailer>('mailer')).get('alice'));

type Methods = 'add' | 'checkOut' | 'items' | 'receipt' | 'mergeInto' | 'plan';
declare const namesOf: <T>(value: T) => Exclude<keyof T, `#${string}`>;
// No hook, field or protected method.
typeOf(namesOf(cart)).is<Methods | 'key' | 'oneway' | 'with'>();
typeOf(namesOf(cart.oneway)).is<Methods>();

typeOf(cart.oneway.add('tea', 2)).is<Promise<void>>();
// @ts-expect-error: the arguments are still the method's
await cart.oneway.add(1);

const hurried = cart.with({ timeout: '1s', signal: AbortSignal.abort(), transfer: [] });
typeOf(hurried).is<ActorRef<Cart>>();
// @ts-expect-error: not an option
cart.with({ retries: 1 });

typeOf(stream(cart).items()).is<AsyncIterableIterator<string>>();
typeOf(stream(hurried, { highWaterMark: 1 }).items()).is<AsyncIterableIterator<string>>();
// @ts-expect-error: it gives no items
void stream(cart).add;
// @ts-expect-error: nothing comes back from a oneway call
stream(cart.oneway);

export class Till extends Agent {
  async total() {
    typeOf((await this.ns.actors<Cart>('cart')).get('alice').add('tea')).is<Promise<number>>();
  }
}
