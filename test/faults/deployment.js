// Starts, replaces and reaches the participants of one round from the host, and keeps their presence counters in step.
import { setTimeout as pause } from 'node:timers/promises';
import { agentOptions } from './agent.js';
import { openEndpoint } from './endpoints.js';
import { keyOf } from './messages.js';
import { Participant } from './participant.js';
import { IN, JOINING, LEAVING, OUT, Presence, wasThere, YES } from './presence.js';
import { Random } from './random.js';

export class Deployment {
  /** The proxy of each pool of the plan. */
  pools = [];
  #random;

  constructor(ns, plan, ledger, complain) {
    Object.assign(this, { ns, plan, ledger, presence: new Presence(ledger.presence) });
    this.#random = new Random(plan.seed);
    const handler = (message, topic) => this.host.take(message, topic);
    const parts = { plan, ledger, handler, complain, pools: this.pools };
    this.host = new Participant({ ...parts, name: 'host', sockets: ns.host, directory: ns });
    this.hostHandler = handler;
  }

  async startAll() {
    const { participants, endpoints, pools } = this.plan;
    const subscriptions = endpoints.flatMap((endpoint) => endpoint.subscriptions ?? []);
    const given = [
      ...endpoints.filter(({ shortLived }) => !shortLived),
      ...subscriptions.filter(({ atFirst }) => atFirst),
    ];
    this.presence.moveTo(IN, ...given.map(({ presence }) => presence), ...participants.map(({ uptime }) => uptime));
    const roots = participants.filter(({ parent, pool }) => parent === undefined && pool === undefined);
    await Promise.all([...roots.map((each) => this.#start(each)), ...pools.map((pool) => this.#startPool(pool))]);
    this.host.start();
  }

  isThere({ presence }) {
    return wasThere(presence, this.presence.snapshot()) === YES;
  }

  childrenOf({ children }) {
    return children.map((id) => this.plan.participants[id]);
  }

  /** Those that are not short-lived. */
  endpointsOf({ id }) {
    return this.plan.endpoints.filter(({ owner, shortLived }) => owner === id && !shortLived);
  }

  /** Its proxy, or `ns.host`, and what names its handler there. */
  async socketsOf({ role, name }) {
    if (role === 'host') return { sockets: this.ns.host, handler: this.hostHandler };
    return { sockets: await this.ns.proxy(name), handler: 'take' };
  }

  async open(endpoint) {
    const owner = this.plan.participants[endpoint.owner];
    const { sockets, handler } = await this.socketsOf(owner);
    if (owner.opensInHooks) return sockets.openOwn(endpoint);
    return openEndpoint(sockets, endpoint, { handler, random: this.#random, snapshot: this.presence.snapshot() });
  }

  async close({ owner: id, alias }) {
    const owner = this.plan.participants[id];
    const { sockets } = await this.socketsOf(owner);
    return owner.opensInHooks ? sockets.closeOwn(alias) : sockets.close(alias);
  }

  /** Has `end` end the agent for good, and starts another after `ms`. A pool is started anew when it has no member left. */
  async replace(participant, ms, end) {
    const proxy = await this.ns.proxy(participant.name);
    const endIt = () => end(proxy).then(() => proxy.exited);
    const pool = this.plan.pools[participant.pool];
    if (pool?.members.filter((id) => this.isThere(this.plan.participants[id])).length === 1) {
      return this.replacePool(pool, ms, endIt);
    }
    await this.presence.change(OUT, this.#countersOf(participant), endIt);
    await pause(ms);
    if (!pool) await this.#start(participant);
  }

  async replacePool(pool, ms, end) {
    const proxy = this.pools[pool.id];
    await this.presence.change(OUT, this.#countersOfPool(pool), () => end(proxy).then(() => proxy.exited));
    await pause(ms);
    await this.#startPool(pool);
  }

  /** Has `crash` end threads of an agent that restarts, and resolves when it and its new children take turns. */
  async restart(participant, crash) {
    const proxy = await this.ns.proxy(participant.name);
    const children = this.childrenOf(participant).map(({ presence }) => presence);
    // The old children have ended by then, and the new ones have yet to start.
    const onRestart = ({ agent }) => agent === participant.name && this.presence.moveTo(JOINING, ...children);
    this.presence.moveTo(LEAVING, participant.uptime, ...children);
    this.ns.on('restart', onRestart);
    await crash(proxy);
    await proxy.ping();
    this.ns.off('restart', onRestart);
    this.presence.moveTo(IN, participant.uptime, ...children);
  }

  #countersOf(participant) {
    return [participant, ...this.childrenOf(participant)].map(({ presence }) => presence);
  }

  #countersOfPool({ presence, members }) {
    return [presence, ...members.map((id) => this.plan.participants[id].presence)];
  }

  #start(participant) {
    const { ns, plan, ledger } = this;
    const { role, name, parent, opensInHooks } = participant;
    return this.presence.change(IN, this.#countersOf(participant), async () => {
      if (role === 'agent') await ns.runAgent(name, agentOptions(participant, { plan, ledger }));
      if (role === 'resident') await (await ns.proxy(name)).joinRound(plan, ledger);
      if (role === 'child') await (await ns.proxy(plan.participants[parent].name)).startChild(participant);
      if (!opensInHooks) await Promise.all(this.endpointsOf(participant).map((endpoint) => this.open(endpoint)));
    });
  }

  #startPool(pool) {
    const { ns, plan, ledger } = this;
    const keyOfCall = (method, [message]) =>
      method === 'take' ? keyOf(plan.streams[message.stream], message.number) : undefined;
    const options = { ...agentOptions(pool, { plan, ledger }), size: pool.members.length };
    return this.presence.change(IN, this.#countersOfPool(pool), async () => {
      this.pools[pool.id] = await ns.runPool(pool.name, { ...options, key: pool.keyed ? keyOfCall : undefined });
    });
  }
}
