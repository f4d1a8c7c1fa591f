// Type-level tests of addresses, handlers and replies. types.test.js compiles this file; nothing runs it.
import { type Address, Agent, runNameServer } from 'threadtroupe';
import { typeOf } from './type-of.js';

interface Job {
  path: string;
}

class Counter extends Agent {
  count = 0;
  jobs() {
    return this.bind<Job>('PUSH');
  }
  override async onInit() {
    await this.bind<Job, number>('REP', { handler: (agent, job) => agent.count + job.path.length });
    await this.bind('PULL', { handler: (agent, job: Job) => (agent.count += job.path.length) });
  }
}

const ns = await runNameServer();
const counter = await ns.runAgent('counter', { base: Counter });

// An address types the handlers that connect to it.
const jobs = await counter.jobs();
typeOf(jobs).is<Address<Job>>();
await counter.connect(jobs, {
  handler(agent, job, topic) {
    typeOf(agent).is<Counter>();
    typeOf(job).is<Job>();
    typeOf(topic).is<string>();
  },
});
await counter.connect(jobs, { handler: [(_agent, job) => typeOf(job).is<Job>(), 'jobs'] });
await counter.connect(jobs, { handler: { news: (_agent, job) => typeOf(job).is<Job>() } });
await ns.host.connect(jobs, { handler: (job) => typeOf(job).is<Job>() });
await ns.host.connect(await ns.addr<Job>('counter', 'jobs'), { handler: (job) => typeOf(job).is<Job>() });
// @ts-expect-error not what the address carries
await counter.connect(jobs, { handler: (_agent, count: number) => count });
// @ts-expect-error nor is this
export const numbers: Address<number> = jobs;
// @ts-expect-error the host has no methods to name
await ns.host.connect(jobs, { handler: 'count' });

// Without a type the message is unknown, and the handler may say what it is.
const untyped = await counter.bind('PUB');
await counter.connect(untyped, { handler: (_agent, message) => typeOf(message).is<unknown>() });
await counter.connect(untyped, { handler: (_agent, job: Job) => job.path });
await counter.connect({ kind: 'PUB', addr: 'news' }, { handler: (_agent, message) => typeOf(message).is<unknown>() });

// A reply may be given in any of the ways, but must be of its type.
const asker = await counter.bind<Job, number>('REQ');
await counter.connect(asker, { handler: (_agent, job) => job.path.length });
await counter.connect(asker, { handler: async (_agent, job) => job.path.length });
await counter.connect(asker, { handler: (agent) => agent.suspendResponse<number>() });
await counter.connect(asker, { handler: (agent) => agent.abortResponse(1, 'No') });
await counter.connect(asker, {
  async *handler(_agent, job) {
    yield job.path.length;
  },
});
// @ts-expect-error not the reply's type
await counter.connect(asker, { handler: (_agent, job) => job.path });
// @ts-expect-error not the reply's type
await counter.bind<Job, number>('REP', { handler: async (_agent, job) => job.path });

// A handler's own types become those of its address.
const replier = await counter.bind('REP', { handler: async (_agent, job: Job) => job.path.length });
typeOf(replier).is<Address<Job, number>>();
typeOf(await ns.host.sendRecv<number>(await ns.host.connect(replier), { path: '.' })).is<number>();

// The client of a channel handles replies.
const channel = await counter.bind<Job, number>('ASYNC_REP', { handler: (_agent, job) => job.path.length });
await counter.connect(channel, { handler: (_agent, reply) => typeOf(reply).is<number>() });

// @ts-expect-error an unknown kind
await counter.bind('DEALER');
// @ts-expect-error an unknown option
await counter.bind('PUSH', { hwm: 1 });
// @ts-expect-error an unknown choice
await counter.bind('PUSH', { overflow: 'drop' });
// @ts-expect-error a topic is text
await counter.send('out', 1, { topic: 1 });
