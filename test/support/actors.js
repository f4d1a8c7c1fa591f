// Starts the `Probe` actors, placed so that a test can choose which share a thread.
import { Probe } from '../fixtures/actors.js';
import { realServer } from './name-server.js';
import { eventually } from './waiting.js';

/** On two threads, keys that begin with `a` are in one and those with `b` in the other. */
export async function runProbes(t, { server = realServer, serverOptions, ...options } = {}) {
  const { ns, seen } = await server(t, { actorThreads: 2, ...serverOptions });
  const placeBy = (key) => ({ a: 'left', b: 'right' })[key[0]] ?? key;
  const actors = await ns.runActors('probe', { base: Probe, placeBy, ...options });
  return { ns, seen, actors };
}

/** Lets the actor that waits at the gate go on. `side` is its thread. */
export const openGate = (actors, side, gate) => eventually(() => actors.get(`${side}-opener`).open(gate));

/** Where a call to an `a` actor can come from. Each runs `program({ actors, … }, ...args)` there. */
export function callersOf(actors, tools) {
  const inActor =
    (key) =>
    (program, ...args) =>
      actors.get(key).run(String(program), ...args);
  return Object.entries({
    'the host': async (program, ...args) => program({ actors, ...tools }, ...args),
    'the same thread': inActor('a-caller'),
    'another thread': inActor('b-caller'),
  });
}
