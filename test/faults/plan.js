// Everything about a round that its seed decides, as plain data.
//
// - A participant is the host, an agent, a child or a pool's member. The `resident` is an agent that outlives its rounds.
// - A stream is the numbered messages that one participant sends in one mode. Each of its receivers, in `to`, is an
//   endpoint, an agent or a pool.
// - `presence` is the id of a counter in presence.js, and `needs` lists the counters that a thing depends on.
import { PEER_KINDS } from '../support/data.js';
import { MOST_CONCURRENCY } from './ledger.js';
import { PREFIXES } from './messages.js';
import { FIRST_COUNTER } from './presence.js';
import { Random } from './random.js';
import { TRAFFIC } from './traffic.js';

const BURSTS = 2;
/** That of the host, and of some agents. */
export const LONGEST_LINGER_MS = 50;

const CLIENT_KINDS = { ...PEER_KINDS, ASYNC_REP: 'ASYNC_REQ', SYNC_PUB: 'SYNC_SUB' };
const MAY_OVERFLOW = ['PUSH', 'PULL', 'PUB', 'SUB', 'ASYNC_REP'];

const add = (list, fields) => list[list.push({ id: list.length, ...fields }) - 1];

/** `uptime` is a counter like `presence`, but it also moves when the agent is restarted. */
function addParticipant(plan, fields) {
  const { participants, seed } = plan;
  const own = { name: `${fields.role}-${seed}-${participants.length}`, concurrency: 1, children: [] };
  return add(participants, { ...own, presence: plan.counters++, uptime: plan.counters++, ...fields });
}

const agentSettings = (random) => ({
  restart: !random.oneIn(3),
  concurrency: random.pick([1, 1, MOST_CONCURRENCY]),
  linger: random.pick([0, LONGEST_LINGER_MS]),
});

function addAgents(plan, random) {
  const agents = Array.from({ length: plan.lasting ? 2 : 3 }, () =>
    addParticipant(plan, { role: 'agent', ...agentSettings(random), opensInHooks: random.oneIn(2) }),
  );
  const parent = random.pick(agents);
  const child = addParticipant(plan, {
    role: 'child',
    ...agentSettings(random),
    opensInHooks: true,
    parent: parent.id,
  });
  parent.children.push(child.id);
}

function addPool(plan, random, keyed) {
  const name = `pool-${plan.seed}-${plan.pools.length}`;
  const pool = add(plan.pools, { name, keyed, presence: plan.counters++, ...agentSettings(random) });
  const { restart, concurrency } = pool;
  pool.members = Array.from({ length: 2 + random.below(2) }, (_, index) => {
    return addParticipant(plan, { role: 'member', name: `${name}-${index + 1}`, pool: pool.id, restart, concurrency })
      .id;
  });
}

function addStream(plan, random, mode, { from, endpoint, to, lossy = false, copies = false }) {
  const traffic = TRAFFIC[mode];
  // A slow stream that has had a large message leaves its ring idle, and so has the ring's buffer replaced.
  const slow = !endpoint?.bulk && random.oneIn(5);
  add(plan.streams, {
    mode,
    from: from.id,
    endpoint: endpoint?.id,
    needs: endpoint?.needs ?? [from.presence],
    to,
    lossy,
    slow,
    seed: random.seed(),
    largeOne: slow ? { number: 20, size: random.pick([2e6, 2e6, 9e6]) } : undefined,
    window: traffic.window ?? (slow ? 1 : random.pick([1, 8, 40])),
    sendsPerTurn: endpoint?.bulk ? 2500 : 200,
    // Nothing holds these back, and they would spend the round on drops and dead letters.
    restsBetweenTurns: lossy || endpoint?.shortLived,
    limitsSends: !endpoint?.bulk && random.oneIn(3),
    // A dead letter that was moved cannot be told from a drop.
    moves: !!traffic.moves && !lossy && !copies,
  });
}

/**
 * One address, with one bound endpoint and some that connect. The owner of a `shortLived` one opens it again and again.
 * A `bulk` one keeps the default limits, so that it runs at full speed.
 */
function addAddress(plan, random, kind, { shortLived = false, bulk = false } = {}) {
  const standalone = plan.participants.filter(({ pool }) => pool === undefined);
  const [binder, ...clients] = random.some(standalone, 2 + random.below(shortLived ? 2 : 3));
  const serializer = bulk || !random.oneIn(3) ? 'structured' : 'json';
  const address = { kind, addr: `address-${plan.seed}-${plan.endpoints.length}`, serializer };
  const lossy = plan.overflows && !bulk && MAY_OVERFLOW.includes(kind) && random.oneIn(2);
  const overflow = lossy ? random.pick(['dropNewest', 'dropOldest']) : 'wait';
  const addEndpoint = (owner, own) => {
    const presence = plan.counters++;
    const subscription = (prefix) => ({ prefix, presence: plan.counters++, atFirst: random.oneIn(2) });
    return add(plan.endpoints, {
      owner: owner.id,
      kind: own,
      binds: own === kind,
      address,
      alias: `endpoint-${plan.seed}-${plan.endpoints.length}`,
      overflow,
      prefetch: own === 'PULL' && !bulk && random.oneIn(4) ? random.pick([1, 8]) : undefined,
      shortLived,
      bulk,
      presence,
      // A restart brings back only the others.
      needs: [presence, owner.presence, ...(shortLived ? [owner.uptime] : [])],
      subscriptions: own.endsWith('SUB') ? PREFIXES.map(subscription) : undefined,
    });
  };
  const bound = addEndpoint(binder, kind);
  const connected = clients.map((client) => addEndpoint(client, CLIENT_KINDS[kind]));
  for (const endpoint of [bound, ...connected]) {
    const modes = Object.keys(TRAFFIC).filter((mode) => TRAFFIC[mode].kinds?.includes(endpoint.kind));
    if (modes.length === 0) continue;
    const peers = endpoint.binds ? connected : [bound];
    const to = peers.map(({ id, owner, needs }) => ({ endpoint: id, participants: [owner], needs }));
    const from = plan.participants[endpoint.owner];
    addStream(plan, random, random.pick(modes), { from, endpoint, to, lossy, copies: serializer === 'json' });
  }
}

/** Those whose faults affect each other suffer them one after another: a parent and its child, or a pool's members. */
function faultGroupsOf({ participants, pools }) {
  const roots = participants.filter(({ parent, pool }) => parent === undefined && pool === undefined);
  return [...roots.map(({ id, children }) => [id, ...children]), ...pools.map(({ members }) => members)];
}

export function planRound(seed) {
  const random = new Random(seed);
  const plan = { seed, participants: [], pools: [], endpoints: [], streams: [], counters: FIRST_COUNTER };
  // Whether it runs on the name server that lasts for the whole test, and if not, how its own ends.
  plan.lasting = !random.oneIn(3);
  plan.ending = plan.lasting ? 'one by one' : random.pick(['shutdown', 'shutdownAgents']);
  plan.endsInFullFlow = random.oneIn(2);
  plan.overflows = random.oneIn(2);

  addParticipant(plan, { role: 'host', name: 'host' });
  if (plan.lasting) addParticipant(plan, { role: 'resident', name: 'resident' });
  addAgents(plan, random);
  addPool(plan, random, !random.oneIn(3));

  const kinds = ['PUSH', 'PULL', random.pick(['PUB', 'SUB']), random.pick(['REQ', 'REP']), 'ASYNC_REP', 'SYNC_PUB'];
  for (const kind of kinds) addAddress(plan, random, kind);
  for (const kind of ['PULL', random.pick(Object.keys(CLIENT_KINDS))])
    addAddress(plan, random, kind, { shortLived: true });
  addAddress(plan, random, random.pick(['PUSH', 'PULL']), { bulk: true });
  for (const [mode, { routes }] of Object.entries(TRAFFIC)) {
    for (const route of routes?.(plan, random) ?? []) addStream(plan, random, mode, route);
  }

  // In each burst, every group goes through its own faults while all streams flow.
  const faultSeeds = () => Array.from({ length: 2 + random.below(2) }, () => random.seed());
  plan.bursts = Array.from({ length: BURSTS }, () =>
    faultGroupsOf(plan).map((group) => ({ group, seeds: faultSeeds() })),
  );
  return plan;
}
