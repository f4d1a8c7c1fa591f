// Reduces a snapshot to the boxes and arrows of a picture that stays readable however large the system is.
import { ACTOR_THREADS, HOST, type Link, type Row, type Snapshot } from '../snapshot.js';
import { count } from './format.js';
import { TYPE_NAMES, urgency } from './parts.js';

export interface Box {
  id: string;
  name: string;
  caption: string;
  /** Its rows, the one that most needs attention first. The host and peers outside have none. */
  rows: Row[];
  rate: number;
  queue: number;
}

export interface Arrow extends Omit<Link, 'pattern'> {
  id: string;
  /** `part`: from a parent to its child, or from the actor threads to a kind. */
  type: 'messages' | 'calls' | 'part';
  patterns: Set<string>;
}

export interface Graph {
  boxes: Box[];
  arrows: Arrow[];
  /** How many boxes there was no room for. */
  leftOut: number;
}

/** With more agents than this, those whose names differ only in their numbers share a box. */
const MOST_SINGLE_AGENTS = 12;
const MOST_BOXES = 40;
const MOST_ARROWS = 100;

const stemOf = (name: string): string => name.replace(/[\da-f]{8}-[\da-f-]{4,}|\d+/g, '*');

function boxesOf({ rows }: Snapshot): Box[] {
  const crowded = rows.filter(({ type, group }) => type === 'agent' && !group).length > MOST_SINGLE_AGENTS;
  const groups = new Map<string, Row[]>();
  for (const row of rows) {
    const id = row.group ?? (crowded && row.type === 'agent' ? `named:${stemOf(row.name)}` : row.id);
    (groups.get(id) ?? groups.set(id, []).get(id)!).push(row);
  }
  return Array.from(groups, ([id, members]) => {
    // A pool's own row has the figures of all its members.
    const whole = members.length === 1 ? members[0] : members.find(({ type }) => type === 'pool');
    const total = (figure: 'rate' | 'queue'): number =>
      whole?.[figure] ?? members.reduce((sum, row) => sum + row[figure], 0);
    const name = id === ACTOR_THREADS ? 'actor threads' : (whole?.name ?? stemOf(members[0].name));
    const size = whole ? whole.size : members.length;
    const type = id === ACTOR_THREADS ? 'thread' : TYPE_NAMES[(whole ?? members[0]).type];
    members.sort((one, other) => urgency(other) - urgency(one) || other.queue - one.queue);
    const caption = size === undefined ? type : `${type} × ${count(size)}`;
    return { id, name, caption, rows: members, rate: total('rate'), queue: total('queue') };
  });
}

function arrowsOf({ links, rows }: Snapshot, boxes: Box[]): Arrow[] {
  const boxOf = new Map(boxes.flatMap(({ id, rows }) => rows.map((row) => [row.id, id])));
  const arrows = new Map<string, Arrow>();
  const add = (type: Arrow['type'], link: Pick<Link, 'from' | 'to'> & Partial<Link>): void => {
    const [from, to] = [link.from, link.to].map((id) => boxOf.get(id) ?? id);
    if (from === to) return;
    const id = JSON.stringify([from, to]);
    const arrow = arrows.get(id) ?? { id, from, to, type, patterns: new Set(), rate: 0, waiting: 0, full: false };
    arrows.set(id, arrow);
    if (type === 'messages') arrow.type = type;
    if (link.pattern) arrow.patterns.add(link.pattern === 'CALL' ? 'calls' : link.pattern);
    arrow.rate += link.rate ?? 0;
    arrow.waiting += link.waiting ?? 0;
    arrow.full ||= !!link.full;
  };
  for (const link of links) add(link.pattern === 'CALL' ? 'calls' : 'messages', link);
  for (const { id, type, parent } of rows) {
    if (parent || type === 'kind') add('part', { from: parent ?? ACTOR_THREADS, to: id });
  }
  return [...arrows.values()];
}

export function graphOf(snapshot: Snapshot): Graph {
  const own = boxesOf(snapshot);
  const arrows = arrowsOf(snapshot, own);
  const endsOf = (some: Arrow[]): Set<string> => new Set(some.flatMap(({ from, to }) => [from, to]));
  const [linked, blocked] = [endsOf(arrows), endsOf(arrows.filter(({ full }) => full))];
  const others = Object.entries({ ...snapshot.outside, [HOST]: 'host' })
    .filter(([id]) => linked.has(id))
    .map(([id, name]) => ({ id, name, caption: id === HOST ? 'main thread' : 'outside', rows: [], rate: 0, queue: 0 }));
  // Rates change all the time, and would make boxes come and go.
  const weight = ({ id, rows }: Box): number =>
    (rows[0] ? urgency(rows[0]) * 4 : 0) + (blocked.has(id) ? 2 : 0) + (linked.has(id) ? 1 : 0);
  const all: Box[] = [...others, ...own].sort((one, other) => weight(other) - weight(one));
  const kept = new Set(all.slice(0, MOST_BOXES).map(({ id }) => id));
  const byId = (one: { id: string }, other: { id: string }): number =>
    one.id.localeCompare(other.id, undefined, { numeric: true });
  return {
    boxes: all.slice(0, MOST_BOXES).sort(byId),
    arrows: arrows
      .filter(({ from, to }) => kept.has(from) && kept.has(to))
      .sort((one, other) => +other.full - +one.full || byId(one, other))
      .slice(0, MOST_ARROWS)
      .sort(byId),
    leftOut: all.length - kept.size,
  };
}
