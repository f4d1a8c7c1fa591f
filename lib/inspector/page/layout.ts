// Places the boxes and arrows of a graph: those that are connected by dagre, and the others in rows below them.
import { Graph as Dagre, type EdgeLabel, type GraphLabel, layout, type NodeLabel, type Point } from '@dagrejs/dagre';
import type { Graph } from './graph.js';

export const BOX = { width: 148, height: 58 };
export const LABEL = { width: 84, height: 30 };
const GAP = 16;
const NARROWEST = 5 * (BOX.width + GAP) + GAP;

export interface Layout {
  width: number;
  height: number;
  /** The centre of each box. */
  boxes: Map<string, Point>;
  /** The SVG path of each arrow, and the centre of its label. */
  arrows: Map<string, Point & { path: string }>;
}

/** A curve from box to box through dagre's points, level at each of them. */
function pathThrough(points: Point[]): string {
  const curves = points.slice(1).map(({ x, y }, index) => {
    const middle = (points[index].x + x) / 2;
    return `C${middle},${points[index].y} ${middle},${y} ${x},${y}`;
  });
  return `M${points[0].x},${points[0].y}${curves.join('')}`;
}

export function layOut({ boxes, arrows }: Graph): Layout {
  const graph = new Dagre<GraphLabel, NodeLabel, EdgeLabel>();
  // `greedy` turns few arrows back. The default would start a cycle at whichever box comes first.
  graph.setGraph({
    rankdir: 'LR',
    acyclicer: 'greedy',
    nodesep: GAP,
    edgesep: 10,
    ranksep: 44,
    marginx: GAP,
    marginy: GAP,
  });
  const linked = new Set(arrows.flatMap(({ from, to }) => [from, to]));
  for (const { id } of boxes) if (linked.has(id)) graph.setNode(id, { ...BOX });
  for (const { from, to, type } of arrows) graph.setEdge(from, to, type === 'part' ? {} : { ...LABEL, labelpos: 'c' });
  if (linked.size > 0) layout(graph);

  const { width: drawnWidth = 0, height: top = GAP } = graph.graph();
  const width = Math.max(drawnWidth, NARROWEST);
  const shifted = ({ x = 0, y = 0 }: Partial<Point>): Point => ({ x: x + (width - drawnWidth) / 2, y });
  const placed: Layout = { width, height: top, boxes: new Map(), arrows: new Map() };
  for (const id of linked) placed.boxes.set(id, shifted(graph.node(id)));
  for (const { id, from, to } of arrows) {
    const edge = graph.edge(from, to);
    const between = edge.points!.slice(1, -1).map(shifted);
    const [start, end] = [placed.boxes.get(from)!, placed.boxes.get(to)!];
    const side = (Math.sign(end.x - start.x) * BOX.width) / 2;
    // Arrows meet a box at different heights, towards where they go, so that their heads do not cover each other.
    const port = ({ x, y }: Point, offset: number, towards: Point): Point => ({
      x: x + offset,
      y: y + Math.max(-18, Math.min(18, (towards.y - y) / 4)),
    });
    const points = [port(start, side, between[0] ?? end), ...between, port(end, -side, between.at(-1) ?? start)];
    placed.arrows.set(id, { ...shifted(edge), path: pathThrough(points) });
  }

  const loose = boxes.filter(({ id }) => !linked.has(id));
  const perRow = Math.min(loose.length, Math.floor((width - GAP) / (BOX.width + GAP)));
  for (const [index, { id }] of loose.entries()) {
    const x = width / 2 + ((index % perRow) - (perRow - 1) / 2) * (BOX.width + GAP);
    const y = top + Math.floor(index / perRow) * (BOX.height + GAP) + BOX.height / 2;
    placed.boxes.set(id, { x, y });
    placed.height = y + BOX.height / 2 + GAP;
  }
  return placed;
}
