import { KINDS } from '../messaging/kinds.js';
import { escapeControls } from '../supervision/console.js';
import type { Member } from '../supervision/agent-supervisor.js';
import { sendingEnds } from './stats.js';
import type { Party } from '../wiring/owner-record.js';

/** Replies flow back along the arrow of their requests. */
const ANSWERING = ['REP', 'ASYNC_REP', 'SYNC_SUB'];

/** Mermaid reads entity codes in a quoted label, and gives no other meaning to what is left here. */
function label(text: string): string {
  return `"${escapeControls(text).replace(/[^\p{L}\p{N} _./-]/gu, (char) => `#${char.codePointAt(0)};`)}"`;
}

/** A Mermaid flowchart: an arrow for each connection, the way its messages go, and a dotted one to each child. */
export function topologyOf(members: Member[], host: Party): string {
  const nodes = new Map<Party, string>();
  const node = (party: Party): string => nodes.get(party) ?? nodes.set(party, `n${nodes.size}`).get(party)!;
  const parties = members.map(({ party }) => party);
  parties.forEach(node);
  const edges = members.flatMap(({ parent, party }) => (parent ? [`${node(parent.party)} -.-> ${node(party)}`] : []));
  for (const { post, other } of sendingEnds([host, ...parties])) {
    const { spec, party } = post!;
    if (!other.post || ANSWERING.includes(spec.kind)) continue;
    const text = `${spec.kind}/${KINDS[spec.kind].twin}${spec.alias === undefined ? '' : ` ${spec.alias}`}`;
    edges.push(`${node(party)} -->|${label(text)}| ${node(other.post.party)}`);
  }
  const boxes = [...nodes].map(([{ name }, id]) => `${id}[${label(name)}]`);
  return ['flowchart LR', ...boxes, ...edges].join('\n  ');
}
