// Everything about a round that the seed decides: who takes part, how they are wired, and what goes wrong.

/** A small generator (mulberry32), so that a seed means the same on every machine. */
export function dice(seed) {
  const next = () => {
    seed = (seed + 0x6d2b79f5) | 0;
    let mixed = Math.imul(seed ^ (seed >>> 15), seed | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
  const below = (count) => Math.floor(next() * count);
  const pick = (choices) => choices[below(choices.length)];
  const some = (choices, count) => {
    const left = [...choices];
    return Array.from({ length: count }, () => left.splice(below(left.length), 1)[0]);
  };
  return { below, pick, some };
}

export const HOST = 0;
export const MOST_CONCURRENCY = 4;

const TWINS = { PUSH: 'PULL', PULL: 'PUSH', PUB: 'SUB', SUB: 'PUB', REQ: 'REP', REP: 'REQ' };
Object.assign(TWINS, { ASYNC_REP: 'ASYNC_REQ', SYNC_PUB: 'SYNC_SUB' });

/** The ways in which each kind of endpoint can send. */
const MODES = {
  PUSH: ['push'],
  PUB: ['publish'],
  SYNC_PUB: ['publish'],
  REQ: ['sendRecv', 'sendThenRecv'],
  ASYNC_REQ: ['channel'],
  SYNC_SUB: ['channel'],
};
const MAY_OVERFLOW = ['PUSH', 'PULL', 'PUB', 'SUB', 'ASYNC_REP'];

const ENDS = ['kill', 'shutdown', 'stop'];
const CRASHES = ['terminate', 'terminate', 'terminate twice', 'exit in a handler', 'uncaught error'];
const UPSETS = ['block', 'hold a turn', 'reconnect', 'reconnect', 'resubscribe'];

function addWire(plan, { below, pick, some }, kind, overflows) {
  const [binder, ...clients] = some([...plan.parties.keys()], 2 + below(3));
  const address = { kind, addr: `wire-${plan.seats.length}`, serializer: pick(['structured', 'structured', 'json']) };
  const overflow = overflows && MAY_OVERFLOW.includes(kind) ? pick(['wait', 'dropNewest', 'dropOldest']) : 'wait';
  const terms = { highWaterMark: pick([1, 16, 1000, 1000]), highWaterBytes: pick([20_000, 2 ** 23]), overflow };
  const seat = (party, own) => {
    const id = plan.seats.length;
    const options = { alias: `seat-${id}`, ...terms };
    if (own === 'PULL' && below(4) === 0) options.prefetch = pick([1, 8]);
    plan.seats.push({ id, party, kind: own, binds: own === kind, address, options });
    return plan.seats[id];
  };
  const bound = seat(binder, kind);
  const connected = clients.map((party) => seat(party, TWINS[kind]));
  for (const from of [bound, ...connected].filter((each) => MODES[each.kind])) {
    const mode = pick(MODES[from.kind]);
    plan.streams.push({
      mode,
      party: from.party,
      seat: from.id,
      to: (from.binds ? connected : [bound]).map(({ party, id }) => ({ party, seat: id })),
      lossy: overflow !== 'wait',
      window: mode === 'sendThenRecv' ? 1 : pick([1, 8, 40]),
      timeout: mode !== 'publish' && below(5) === 0 ? 20 : Infinity,
    });
  }
}

/**
 * A `party` is the host or an agent, a `seat` one of its endpoints, and a `stream` the numbered messages that one party
 * sends in one way. In each `burst`, every party goes through its own list of faults while all streams flow.
 */
export function planRound(seed, { bursts, faultsEach }) {
  const random = dice(seed);
  const { below, pick, some } = random;
  const agent = (index) => ({
    name: `agent-${index + 1}`,
    restart: below(3) > 0,
    concurrency: pick([1, 1, MOST_CONCURRENCY]),
    linger: pick([0, 50]),
    setUp: pick(['in its hooks', 'through its proxy']),
  });
  const agents = Array.from({ length: 3 + below(2) }, (_, index) => agent(index));
  const plan = { seed, parties: [{ name: 'host', concurrency: 1 }, ...agents], seats: [], streams: [] };

  const overflows = below(2) === 0;
  const kinds = ['PUSH', 'PULL', pick(['PUB', 'SUB']), pick(['REQ', 'REP']), 'ASYNC_REP', 'SYNC_PUB'];
  for (const kind of kinds) addWire(plan, random, kind, overflows);
  for (const mode of ['proxy', 'oneway', 'service']) {
    const [party, ...others] = some([...plan.parties.keys()], 3);
    const to = [{ party: others.find((other) => other !== HOST) }];
    plan.streams.push({ mode, party, to, lossy: false, window: pick([1, 8, 40]), timeout: Infinity });
  }
  plan.streams.forEach((stream, id) => (stream.id = id));

  const fault = (party) => ({
    kind: pick(party === HOST ? UPSETS : [...ENDS, ...CRASHES, ...UPSETS]),
    after: below(40),
    lasts: below(40),
    choice: below(1000),
  });
  plan.bursts = Array.from({ length: bursts }, () =>
    plan.parties.map((_, party) => Array.from({ length: below(faultsEach + 1) }, () => fault(party))),
  );
  plan.endsInFullFlow = below(2) === 0;
  return plan;
}
