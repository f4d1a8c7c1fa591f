// The agent class and the name server with which the scenarios measure threadtroupe.
import { Agent, runNameServer, stream } from 'threadtroupe';
import { timeCalls } from '../harness/measures.js';
import { countPrimes, echoing, payloads, readSmallItems, receiver, smallItems } from './workloads.js';

export class Runner extends Agent {
  static module = import.meta.url;

  onInit() {
    this.exportMethod('echo');
  }

  echo(value) {
    return value;
  }

  countPrimes(below) {
    return countPrimes(below);
  }

  async produce(payloadName, count) {
    const { make, moved } = payloads[payloadName];
    for (let id = 0; id < count; id++) {
      const value = make(id);
      await this.send('out', value, moved && { transfer: moved(value) });
    }
  }

  async consume(from, reports, payloadName, count) {
    const receive = receiver(payloadName, count, () => this.send('report', 'done'));
    await this.connect(reports, { alias: 'report' });
    await this.connect(from, { handler: (_agent, value) => receive(value) });
  }

  items(count) {
    return smallItems(count);
  }

  readItems(producer, highWaterMark, count) {
    return readSmallItems(stream(producer, { highWaterMark }).items(count), count);
  }

  ask(count) {
    return timeCalls(
      count,
      1,
      echoing((value) => this.sendRecv('out', value)),
    );
  }
}

/** A name server that fails the run when anything goes wrong in an agent. */
export async function strictServer(options) {
  const ns = await runNameServer(options);
  ns.on('agentError', ({ error }) => Promise.reject(error));
  return ns;
}

/** An address for agents to push results to, and a function that waits for the next `count` of them. */
export async function collector(ns) {
  let results, wanted, finish;
  const address = await ns.host.bind('PULL', {
    handler: (result) => results.push(result) === wanted && finish(results),
  });
  const collect = (count) => new Promise((resolve) => ([results, wanted, finish] = [[], count, resolve]));
  return { address, collect };
}
