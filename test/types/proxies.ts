// Type-level tests of proxies and services. types.test.js compiles this file; nothing runs it.
import { Agent, type AgentProxy, type ExitEvent, runNameServer, type Suspended, transfer } from 'threadtroupe';
import { waitForAttr } from 'threadtroupe/testing';
import { typeOf } from './type-of.js';

class Shop extends Agent {
  stock = 0;
  owner?: string;
  mode: 'open' | 'closed' = 'open';
  loose = JSON.parse('1');
  private secret = 1;

  get empty() {
    return this.stock === 0;
  }
  buy(item: string, count = 1) {
    return { item, count: count + this.secret };
  }
  async price(): Promise<number> {
    return 1;
  }
  parse(text: string) {
    return JSON.parse(text);
  }
  async parseLater(text: string) {
    return JSON.parse(text);
  }
  order(): Suspended<Date> {
    return this.suspendResponse<Date>();
  }
  async orderOrNot(now: boolean) {
    return now ? 'now' : this.suspendResponse<number>();
  }
  *early() {
    yield this.stock;
  }
  picture() {
    const bytes = new ArrayBuffer(1);
    return transfer({ bytes }, [bytes]);
  }
  sum(...numbers: number[]) {
    return numbers.length;
  }
  protected audit() {}
}

await using ns = await runNameServer();
await using shop = await ns.runAgent('shop', { base: Shop });
typeOf(shop).is<AgentProxy<Shop>>();

// Methods are async, with the class's own parameters and results.
typeOf(shop.buy('tea')).is<Promise<{ item: string; count: number }>>();
typeOf(shop.price()).is<Promise<number>>();
typeOf(await shop.sum(1, 2)).is<number>();
typeOf(await shop.ping()).is<'pong'>();
// @ts-expect-error no such method
await shop.sell('tea');
// @ts-expect-error a wrong argument
await shop.buy(1);
// @ts-expect-error a missing argument
await shop.buy();
// @ts-expect-error not public
await shop.audit();
// @ts-expect-error not public
await shop.secret;
// @ts-expect-error hooks are not for callers
await shop.onInit();

// No result is `any`.
typeOf(await shop.parse('1')).is<unknown>();
typeOf(await shop.parseLater('1')).is<unknown>();
typeOf(await shop.loose).is<unknown>();
typeOf(await shop.getAttr('loose')).is<unknown>();
typeOf(await shop.getAttr('undeclared')).is<unknown>();
typeOf(await shop.executeFunction(() => JSON.parse('1'))).is<unknown>();
typeOf(await shop.recv('ask')).is<unknown>();
typeOf(await shop.sendRecv('ask', 1)).is<unknown>();

// Callers see the answer, however it is given.
typeOf(await shop.order()).is<Date>();
typeOf(await shop.orderOrNot(true)).is<'now' | number>();
typeOf(await shop.early()).is<number>();
typeOf(await shop.picture()).is<{ bytes: ArrayBuffer }>();

// Attributes are read by awaiting, and set by `setAttr`.
typeOf(await shop.stock).is<number>();
typeOf(await shop.owner).is<string | undefined>();
typeOf(await shop.empty).is<boolean>();
typeOf(await shop.getAttr('stock')).is<number>();
typeOf(await waitForAttr(shop, 'stock', (stock) => stock > 1)).is<number>();
await shop.setAttr({ stock: 1, mode: 'closed', undeclared: true });
// @ts-expect-error a wrong type
await shop.setAttr({ stock: 'many' });
// @ts-expect-error not by assignment
shop.stock = Promise.resolve(1);

// Every variant keeps the types.
typeOf(await shop.unsafe.price()).is<number>();
typeOf(await shop.safe.with({ timeout: '1s', signal: AbortSignal.abort() }).price()).is<number>();
typeOf(shop.oneway.buy('tea')).is<Promise<void>>();
typeOf(await shop.exited).is<ExitEvent>();
await shop.oneway.executeFunction((count: number) => count, 1);
await shop.oneway.executeAsMethod((agent, item) => agent.buy(item), 'tea');
await shop.oneway.setMethod({ restock: (agent, count: number) => (agent.stock += count) });
// @ts-expect-error a wrong argument
await shop.oneway.buy(1);
await shop.oneway.shutdown();
// @ts-expect-error an attribute has no place in the queue
await shop.oneway.stock;
// @ts-expect-error an unknown option
shop.with({ timeot: 1 });

// Shipped functions know their agent and their arguments.
typeOf(await shop.executeAsMethod((agent, more) => agent.stock + more, 1)).is<number>();
typeOf(await shop.executeFunction(async (text) => text.length, 'tea')).is<number>();
await shop.after(1, (agent, item) => agent.buy(item), { args: ['tea'] });
// @ts-expect-error a wrong argument
await shop.executeFunction((count: number) => count, 'one');
// @ts-expect-error no such member
await shop.executeAsMethod((agent) => agent.debt);

// `attributes` widen the proxy.
const stocked = await ns.runAgent('stocked', { base: Shop, attributes: { stock: 5, mode: 'closed', city: 'Oslo' } });
typeOf(await stocked.stock).is<number>();
typeOf(await stocked.mode).is<'open' | 'closed'>();
typeOf(await stocked.city).is<string>();
const plain = await ns.runAgent('plain', { attributes: { seen: [], count: 0, ready: false, shop } });
await plain.executeAsMethod((agent) => agent.seen.push(agent.count++));
await plain.setAttr({ ready: true });
typeOf(await plain.executeAsMethod((agent) => agent.shop.price())).is<number>();
// @ts-expect-error not the field's type
await ns.runAgent('wrong', { base: Shop, attributes: { stock: 'many' } });
// @ts-expect-error not given to this one
await shop.city;

// So does `setMethod`.
const grown = await shop.setMethod({ restock: (agent, count: number) => (agent.stock += count), count: () => 'none' });
typeOf(await grown.restock(1)).is<number>();
typeOf(await grown.count()).is<string>();
typeOf(await grown.price()).is<number>();
const again = await grown.setMethod({ double: (agent) => agent.restock(agent.stock) });
typeOf(await again.double()).is<number>();
const replaced = await shop.setMethod({ price: () => 'free' });
typeOf(await replaced.price()).is<string>();
// @ts-expect-error a wrong argument
await grown.restock('one');
// @ts-expect-error the earlier proxy is as it was
await shop.restock(1);

// Proxies found by name, and those of children.
typeOf(await ns.proxy<Shop>('shop')).is<AgentProxy<Shop>>();
class Mall extends Agent {
  shop!: AgentProxy<Shop>;
  override async onInit() {
    this.shop = await this.ns.runAgent('child', { base: Shop });
    this.each('1s', (mall) => mall.shop.price());
  }
}
typeOf(await (await (await ns.runAgent('mall', { base: Mall })).shop).price()).is<number>();
// @ts-expect-error an untyped proxy has only Agent's members
await (await ns.proxy('shop')).price();
// @ts-expect-error not an agent
await ns.runAgent('date', { base: Date });

// A proxy passes for that of a parent class, and not for that of a subclass.
class Bakery extends Shop {
  bake() {}
}
const bakery = await ns.runAgent('bakery', { base: Bakery });
export const shops: AgentProxy<Shop>[] = [shop, bakery, stocked, grown];
export const agents: AgentProxy[] = [shop, plain];
// @ts-expect-error it cannot bake
export const bakeries: AgentProxy<Bakery>[] = [shop];
