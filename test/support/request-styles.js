// Every style of request (service call, REQ and the two channels) behind one interface, so that one suite tests them all.
import { Agent, ServiceFailure } from 'threadtroupe';

/** Answers `{ op, ... }` as a service, and on an endpoint of each replying kind. */
export class Replier extends Agent {
  /** The `tag` of each request that was started. */
  started = [];
  handles = [];
  errorSources = [];

  async onInit() {
    this.exportMethod('answer');
    for (const kind of ['REP', 'ASYNC_REP', 'SYNC_PUB']) await this.bind(kind, { alias: kind, handler: 'answer' });
    await this.bind('PUSH', { alias: 'nobody' });
  }

  onError(_error, source) {
    this.errorSources.push(source);
  }

  answer({ op = 'echo', value, tag }) {
    if (tag) this.started.push(tag);
    return this[op](value);
  }

  echo(value) {
    return value;
  }

  raise(value) {
    throw value;
  }

  outOfStock() {
    class StockError extends Error {
      name = 'StockError';
      code = 'E_STOCK';
      sku = 7;
    }
    throw new StockError('none left', { cause: new TypeError('no shelf') });
  }

  async abort(values) {
    await null;
    this.abortResponse(...values);
  }

  unsendable() {
    return { a: { f() {} } };
  }

  text(length) {
    return 'x'.repeat(length);
  }

  suspend() {
    this.handles.push(this.suspendResponse());
    return this.handles.at(-1);
  }

  /** Holds its turn for `ms` of virtual time. */
  async hold(ms) {
    await this.send('nobody', 0, { timeout: ms }).catch(() => {});
    return 'held';
  }

  async *early(ms) {
    yield 'early';
    await this.hold(ms);
  }

  crash(lines) {
    for (const line of lines) this.logInfo(line);
    process.exit(1);
  }

  /** Holds its turn while it asks, through a proxy, the agent that is waiting for it. */
  async askBack(name) {
    return (await this.ns.proxy(name)).echo('back');
  }
}

/** Asks in one `style`. No method holds a turn while it waits, since a channel's reply needs one. */
export class Asker extends Replier {
  async reach(name) {
    if (this.style === 'service') return;
    await this.connect(await this.ns.addr(name, this.style), { alias: `to ${name}`, handler: this.connectHandler });
  }

  request(name, message, timeout) {
    if (this.style === 'service') return this.ns.service(name, { timeout }).answer(message);
    if (this.style === 'REP') return this.sendRecv(`to ${name}`, message, { timeout });
    return new Promise((resolve, reject) => {
      const handler = (_agent, reply) => resolve(reply);
      const onError = (_agent, error) => reject(error);
      this.send(`to ${name}`, message, { wait: timeout, handler, onError }).catch(reject);
    });
  }

  /** Calls `method`, and answers when its promise settles. */
  later(method, ...args) {
    const response = this.suspendResponse();
    response.resolve(
      this[method](...args).then(
        (value) => ({ value }),
        (error) => ({ error }),
      ),
    );
    return response;
  }

  askUnsendable(name) {
    return this.request(name, { a: { f() {} } });
  }

  askLarge(name, length) {
    return this.request(name, { value: 'x'.repeat(length) });
  }

  async countWrongReplies(name, count) {
    const replies = await Promise.all(Array.from({ length: count }, (_, value) => this.request(name, { value }, '5m')));
    return replies.filter((reply, index) => reply !== index).length;
  }
}

const REQUEST_CODES = { nobody: 'NO_RESPONDER', died: 'AGENT_DIED', timeout: 'TIMEOUT' };
const SERVICE_CODES = {
  nobody: 'CLIENT_SERVICE_UNAVAILABLE',
  died: 'CLIENT_SERVICE_UNAVAILABLE',
  timeout: 'CLIENT_REQUEST_TIMEOUT',
};

export const REQUEST_STYLES = [
  { style: 'service', source: "service method 'answer'", codes: SERVICE_CODES },
  { style: 'REP', source: "REP handler 'REP'", codes: REQUEST_CODES },
  { style: 'ASYNC_REP', source: "ASYNC_REP handler 'ASYNC_REP'", codes: REQUEST_CODES },
  { style: 'SYNC_PUB', source: "SYNC_PUB handler 'SYNC_PUB'", codes: REQUEST_CODES, connectHandler: 'ping' },
];

/** Starts an `Asker`. Its `call` and `ask` settle as the request inside the agent does. */
export async function startAsker(ns, { style, connectHandler }, options) {
  const name = `${style} asker`;
  const agent = await ns.runAgent(name, { base: Asker, attributes: { style, connectHandler }, ...options });
  const call = async (...args) => {
    const outcome = await agent.later(...args);
    if ('error' in outcome) throw outcome.error;
    return outcome.value;
  };
  return { name, agent, call, ask: (...args) => call('request', ...args) };
}

/** The four fields of a failure, which must be a `ServiceFailure`. */
export function fieldsOf(failure) {
  if (!(failure instanceof ServiceFailure)) throw failure;
  return [failure.code, failure.description, failure.origin, failure.details];
}
