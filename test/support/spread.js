// Runs the `Log` actors in members of a cluster, and finds out where they are.
import { ownerOf, preferredOwners } from '../../build/lib/cluster/assignment.js';
import { Log } from '../fixtures/spread-actors.js';
import { eventually } from './waiting.js';

const FIXTURE = new URL('../fixtures/spread-actors.js', import.meta.url).href;

export const KEYS = Array.from({ length: 120 }, (_, n) => `key-${n}`);

const serverOptions = ({ durable }) => ({ actorThreads: 2, ...(durable && { store: 'nats' }) });
const attributesOf = (home) => ({ home, kindName: 'log' });

/** A name server in this process that runs the kind `'log'`, and calls itself `home`. */
export async function hostHere(cluster, home, { limits, ...options } = {}) {
  const member = await cluster.join({ ...serverOptions(options), limits });
  const logs = await member.ns.runActors('log', { base: Log, attributes: attributesOf(home), ...options });
  return { ...member, logs };
}

/** The same in a new process, where `kept.logs` are the actors. */
export async function hostElsewhere(cluster, home, options = {}) {
  const member = await cluster.spawn(serverOptions(options));
  const all = { base: { module: FIXTURE, export: 'Log' }, attributes: attributesOf(home), ...options };
  await member.run(async ({ ns, kept }, all) => void (kept.logs = await ns.runActors('log', all)), all);
  return member;
}

export async function clientOf(cluster) {
  const { ns, seen } = await cluster.attach();
  return { ns, seen, logs: await ns.actors('log') };
}

export const homesOf = (logs, keys = KEYS) => Promise.all(keys.map(async (key) => (await logs.get(key).where()).home));

/** Resolves to the home of each of `KEYS`, once exactly these homes have some and no more will move. */
export function whenSpread({ ns, logs }, ...homes) {
  return eventually(async () => {
    // Each host hands over in its own time, so keys that have stayed put for a while may yet move.
    const { assignment } = await ns.constructor.implOf(ns).cluster.kinds.locate('log');
    const preferred = preferredOwners(assignment.members);
    if (preferred.some((server, partition) => ownerOf(assignment, partition) !== server)) return false;
    const found = await homesOf(logs);
    return [...new Set(found)].sort().join() === homes.join() && found;
  });
}

export const keysAt = (homes, home) => KEYS.filter((_, index) => homes[index] === home);
