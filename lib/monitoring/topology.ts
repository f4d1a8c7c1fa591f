// Draws `ns.topology()`, a Mermaid flowchart: an arrow for each connection, the way its messages go, and a dotted one
// to each child.
import { KINDS } from '../messaging/kinds.js';
import type { AgentSupervisor } from '../supervision/agent-supervisor.js';
import { escapeControls } from '../supervision/console.js';
import type { OwnerRecord } from '../wiring/owner-record.js';
import { sendingSides } from './stats.js';

/** Replies flow back along the arrow of their requests. */
export const ANSWERING = ['REP', 'ASYNC_REP', 'SYNC_SUB', 'SERVE'];

/** Mermaid reads entity codes in a quoted label, and gives no other meaning to what is left here. */
function label(text: string): string {
  return `"${escapeControls(text).replace(/[^\p{L}\p{N} _./-]/gu, (char) => `#${char.codePointAt(0)};`)}"`;
}

export function topologyOf(supervisors: AgentSupervisor[], host: OwnerRecord): string {
  const nodes = new Map<OwnerRecord, string>();
  const node = (owner: OwnerRecord): string => nodes.get(owner) ?? nodes.set(owner, `n${nodes.size}`).get(owner)!;
  const owners = supervisors.map(({ owner }) => owner);
  owners.forEach(node);
  const edges = supervisors.flatMap(({ parent, owner }) =>
    parent ? [`${node(parent.owner)} -.-> ${node(owner)}`] : [],
  );
  for (const { endpoint, other } of sendingSides([host, ...owners])) {
    const { spec, owner } = endpoint!;
    if (!other.endpoint || ANSWERING.includes(spec.kind)) continue;
    const text = `${spec.kind}/${KINDS[spec.kind].counterpart}${spec.alias === undefined ? '' : ` ${spec.alias}`}`;
    edges.push(`${node(owner)} -->|${label(text)}| ${node(other.endpoint.owner)}`);
  }
  const boxes = [...nodes].map(([{ name }, id]) => `${id}[${label(name)}]`);
  return ['flowchart LR', ...boxes, ...edges].join('\n  ');
}
