// The record of who owns each partition of a kind, as it is stored, and the changes that members make to it.
import { AgentError, quote } from '../base/errors.js';
import { flag, integer, list, name, record, text } from '../base/options.js';
import type { Entry } from '../nats/bucket.js';
import { tokenOf } from '../nats/tokens.js';
import { hashOf } from '../proxy/actor-kind.js';
import { type Assignment, type KindMember, PARTITIONS } from '../proxy/partitions.js';
import { isServerId } from './wire.js';

export const kindKey = (kind: string): string => `kind.${tokenOf(kind)}`;

function memberIn(value: unknown): KindMember {
  const { server, threads, methods, leaving } = record(value, 'a member');
  if (!isServerId(server) || list(threads, 'threads').length === 0) throw new Error('a member has no threads or no id');
  return {
    server,
    threads: list(threads, 'threads').map((id) => name(id, 'a thread')),
    methods: list(methods, 'methods').map((method) => text(method, 'a method')),
    leaving: flag(leaving, 'leaving'),
  };
}

export function assignmentIn({ value }: Entry, kind: string): Assignment {
  try {
    const members = list(value.members, 'members').map(memberIn);
    const memberIndex = integer(0, members.length - 1);
    const owners = list(value.owners, 'owners').map((owner) => memberIndex(owner, 'an owner'));
    if (owners.length !== (members.length > 0 ? PARTITIONS : 0)) throw new Error('the count of partitions is wrong');
    return { durable: flag(value.durable, 'durable'), placed: flag(value.placed, 'placed'), members, owners };
  } catch (cause) {
    const problem = `The cluster's record of the kind ${quote(kind)} is damaged or of another version`;
    throw new AgentError('UNSERIALIZABLE', problem, { cause });
  }
}

export function ownerOf({ members, owners }: Assignment, partition: number): string | undefined {
  return members[owners[partition]]?.server;
}

/** The last answer of `preferredOwners`, which each member needs at every tick. */
let latest = { staying: '', owners: [] as string[] };

/**
 * For each partition, who should own it; empty if all members are leaving. This is rendezvous hashing: a member that
 * comes or goes moves only its own share, and kinds with the same members keep equal partitions together.
 */
export function preferredOwners(members: KindMember[]): string[] {
  const staying = members.flatMap(({ server, leaving }) => (leaving ? [] : [server])).sort();
  if (latest.staying === staying.join()) return latest.owners;
  const owners = Array.from({ length: staying.length > 0 ? PARTITIONS : 0 }, (_, partition) => {
    const weights = staying.map((server) => hashOf(`${partition} ${server}`));
    return staying[weights.indexOf(Math.max(...weights))];
  });
  return (latest = { staying: staying.join(), owners }).owners;
}

/** The record with these members. The partitions of those that have gone, and the `released`, get new owners. */
export function reassigned(old: Assignment, members: KindMember[], released: Set<number>): Assignment {
  const preferred = preferredOwners(members);
  const indexes = new Map<string | undefined, number>(members.map(({ server }, index) => [server, index]));
  const owners = Array.from({ length: members.length > 0 ? PARTITIONS : 0 }, (_, partition) => {
    const [present, wanted] = [indexes.get(ownerOf(old, partition)), indexes.get(preferred[partition])];
    return (released.has(partition) ? (wanted ?? present) : (present ?? wanted)) ?? 0;
  });
  return { ...old, members, owners };
}
