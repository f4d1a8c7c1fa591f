import { inspect, isDeepStrictEqual } from 'node:util';
import { Agent } from 'threadtroupe';
import { values } from './values.js';

/** Its handlers are chosen by name and it reports plain data, so it can be driven from another process. */
export class Peer extends Agent {
  static module = import.meta.url;
  got = [];
  topics = [];
  #gate;
  #held = [];

  keep(message, topic) {
    this.got.push(message);
    this.topics.push(topic);
    return this.#gate?.promise;
  }

  /** Answers with the message, unless that asks for something else. */
  answer(message) {
    this.got.push(message);
    if (message === 'throw') throw Object.assign(new RangeError('out of stock'), { sku: 7 });
    if (message === 'abort') this.abortResponse(4, 'Not today', 'shop', { open: false });
    if (message === 'release') for (const [handle, held] of this.#held.splice(0).reverse()) handle.resolve(held);
    if (!message?.hold) return message;
    const handle = this.suspendResponse();
    this.#held.push([handle, message]);
    return handle;
  }

  releaseAndClose(alias) {
    this.answer('release');
    return this.close(alias);
  }

  /** From now on `keep` holds the agent. */
  stall() {
    const gate = (this.#gate = {});
    gate.promise = new Promise((resolve) => (gate.open = resolve));
  }

  go() {
    this.#gate.open();
    this.#gate = undefined;
  }

  forget() {
    this.got = [];
    this.topics = [];
  }

  async sendNumbers(alias, count, options) {
    for (let n = 0; n < count; n++) await this.send(alias, n, options);
  }

  /** Sends `[n, padding]` until a send finds no room, and returns how many were sent. */
  async fill(alias, bytes, most) {
    for (let n = 0; n < most; n++) {
      try {
        await this.send(alias, [n, 'x'.repeat(bytes)], { timeout: 300 });
      } catch (error) {
        if (error.code === 'TIMEOUT') return n;
        throw error;
      }
    }
    return most;
  }

  count() {
    return this.got.length;
  }

  firsts() {
    return this.got.map(([first]) => first);
  }

  askNumbers(alias, count) {
    return Promise.all(Array.from({ length: count }, (_, n) => this.sendRecv(alias, n)));
  }

  async sendValues(alias) {
    for (const value of values()) await this.send(alias, value);
  }

  async askValues(alias) {
    this.got = await Promise.all(values().map((value) => this.sendRecv(alias, value)));
  }

  /** Describes each of `values()` that did not arrive as it was. */
  changedValues() {
    const changed = values().flatMap((value, n) => (isDeepStrictEqual(this.got[n], value) ? [] : inspect(this.got[n])));
    const { self, twice } = this.got.at(-1);
    return self === this.got.at(-1) && twice[0] === twice[1] ? changed : [...changed, 'identities'];
  }

  crash() {
    setImmediate(() => process.exit(1));
  }
}
