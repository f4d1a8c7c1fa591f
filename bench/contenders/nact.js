// The actors of actors.js, written for nact.
import { dispatch, query, spawn, start } from 'nact';
import { BRANCHES, countPrimes, DRIVERS, expect, RING_SIZE } from './workloads.js';

// nact numbers its queries with 32 random bits, and loses a reply when two that are open draw the same. A long run meets
// that, so in its process the draws count up instead.
let draws = 0;
Math.random = () => ++draws / 2 ** 40;

const TIMEOUT_MS = 120_000;
const system = start();

/** nact would stop the actor that threw and go on. A wrong result must fail the run. */
const onCrash = (_message, error) => void Promise.reject(error);

function counter(state, { amount, below, sender }) {
  dispatch(sender, below === undefined ? (state.count += amount) : countPrimes(below));
  return state;
}

export const spawnCounter = (id) => spawn(system, counter, `c${id}`, { initialState: { count: 0 }, onCrash });
export const add = (actor, amount) => query(actor, (sender) => ({ amount, sender }), TIMEOUT_MS);
export const askForPrimes = (actor, below) => query(actor, (sender) => ({ below, sender }), TIMEOUT_MS);

async function driver(state, { calls, sender }) {
  const { own } = state;
  for (let left = calls; left > 0; left--, state.made++)
    expect(await add(own[state.made % own.length], 1), Math.floor(state.made / own.length) + 1);
  dispatch(sender, 'done');
  return state;
}

/** Each has every `DRIVERS`th of `total` counters. Returns a function that has each make that many calls. */
export function spawnDrivers(total) {
  const drivers = Array.from({ length: DRIVERS }, (_, first) => {
    const own = [];
    for (let id = first; id < total; id += DRIVERS) own.push(spawnCounter(id));
    return spawn(system, driver, `driver${first}`, { initialState: { own, made: 0 }, onCrash });
  });
  return (calls) => Promise.all(drivers.map((each) => query(each, (sender) => ({ calls, sender }), TIMEOUT_MS)));
}

/** Returns a function that sends a token that many hops. */
export function spawnRing() {
  let finish;
  const nodes = Array.from({ length: RING_SIZE }, (_, place) => {
    const pass = (_state, { hop, last }) => {
      expect(hop % RING_SIZE, place);
      if (hop === last) finish(hop);
      else dispatch(nodes[(place + 1) % RING_SIZE], { hop: hop + 1, last });
    };
    return spawn(system, pass, `ring${place}`, { onCrash });
  });
  return (last) => (dispatch(nodes[0], { hop: 0, last }), new Promise((resolve) => (finish = resolve)));
}

export function sumTree(leaves) {
  return new Promise((finish) => {
    const report = (context, sum) => (context.name === 'root' ? finish(sum) : dispatch(context.parent, { sum }));
    const grow = (parent, name, first, size) =>
      dispatch(spawn(parent, node, name, { initialState: { sum: 0, missing: BRANCHES }, onCrash }), { first, size });

    function node(state, { first, size, sum }, context) {
      if (size === 1) report(context, first);
      else if (size > 1) {
        const share = size / BRANCHES;
        for (let from = first; from < first + size; from += share) grow(context.self, `${from}-${share}`, from, share);
      } else {
        state.sum += sum;
        if (--state.missing === 0) report(context, state.sum);
      }
      return state;
    }
    grow(system, 'root', 0, leaves);
  });
}
