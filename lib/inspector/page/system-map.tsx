// The picture of the system: a box for each agent, pool and kind, and an arrow for each connection.
import type { Point } from '@dagrejs/dagre';
import type { VNode } from 'preact';
import { useEffect, useMemo, useRef } from 'preact/hooks';
import type { Snapshot } from '../snapshot.js';
import { count, duration, shortened } from './format.js';
import { type Arrow, type Box, graphOf } from './graph.js';
import { BOX, LABEL, layOut } from './layout.js';
import { Card, type Selection, TONES } from './parts.js';

/** A wide picture shrinks this far to fit, and then scrolls. */
const SMALLEST_SCALE = 0.7;
const MARGIN = 24;

function statusOf({ rows: [worst], rate, queue }: Box): string {
  if (!worst) return '';
  if (worst.state === 'stuck' && worst.busyFor) return `stuck for ${duration(worst.busyFor)}`;
  if (worst.state !== 'running') return worst.state;
  return `${count(rate)}/s${queue > 0 ? ` · ${count(queue)} waiting` : ''}`;
}

function BoxShape({ box, at, selected, select }: { box: Box; at: Point } & Selection): VNode {
  const { name, caption, rows } = box;
  const choose = (): void => select(rows[0].id);
  const control = rows.length > 0 && {
    role: 'button' as const,
    tabindex: 0,
    onClick: choose,
    onKeyDown(event: KeyboardEvent) {
      if (event.key !== 'Enter' && event.key !== ' ') return;
      event.preventDefault();
      choose();
    },
  };
  const style = `box ${rows[0] ? TONES[rows[0].state] : 'other'}${rows.some(({ id }) => id === selected) ? ' selected' : ''}`;
  const status = statusOf(box);
  return (
    <g class={style} transform={`translate(${at.x - BOX.width / 2} ${at.y - BOX.height / 2})`} {...control}>
      <title>{`${name}, ${caption}${status && `, ${status}`}`}</title>
      {caption.includes('×') && <rect class="stack" x="4" y="4" {...BOX} rx="8" />}
      <rect {...BOX} rx="8" />
      <circle cx="14" cy={status ? 15 : 22} r="3.5" />
      <text class="name" x="24" y={status ? 19 : 26}>
        {shortened(name, 15)}
      </text>
      <text class="caption" x="24" y={status ? 34 : 41}>
        {caption}
      </text>
      <text class="status" x="24" y="49">
        {status}
      </text>
    </g>
  );
}

function ArrowShape({ arrow, at }: { arrow: Arrow; at: Point & { path: string } }): VNode {
  const { type, patterns, rate, waiting, full } = arrow;
  const tone = full ? 'full' : rate > 0 ? 'moving' : 'still';
  const backlog = `${full ? 'full · ' : ''}${count(waiting)}${full ? '' : ' waiting'}`;
  const lines = [`${[...patterns][0]} ${count(rate)}/s`, ...(full || waiting > 0 ? [backlog] : [])];
  const height = lines.length * 13 + 4;
  return (
    <g class={`arrow ${type} ${tone}`}>
      <path d={at.path} marker-end={type === 'part' ? undefined : `url(#head-${tone})`} />
      {type !== 'part' && (
        <g transform={`translate(${at.x} ${at.y - height / 2})`}>
          <title>{[...patterns].join(', ')}</title>
          <rect x={-LABEL.width / 2} width={LABEL.width} height={height} rx="6" />
          {lines.map((line, index) => (
            <text y={12 + index * 13}>{line}</text>
          ))}
        </g>
      )}
    </g>
  );
}

export function SystemMap({ snapshot, ...selection }: { snapshot: Snapshot } & Selection): VNode {
  const graph = useMemo(() => graphOf(snapshot), [snapshot]);
  const { boxes, arrows, leftOut } = graph;
  // Boxes move only when the shape of the graph changes.
  const shape = JSON.stringify([boxes.map(({ id }) => id), arrows.map(({ id, type }) => [id, type === 'part'])]);
  const layout = useMemo(() => layOut(graph), [shape]);
  const { width, height } = layout;
  const frame = useRef<HTMLDivElement>(null);
  // In a picture that scrolls, new trouble is brought into view. `scrollIntoView` would move the page too.
  const trouble = (boxes.find(({ rows }) => rows[0]?.state === 'stuck') ?? arrows.find(({ full }) => full))?.id;
  useEffect(() => {
    const view = frame.current!;
    const shape = view.querySelector('.box.bad') ?? view.querySelector('.arrow.full');
    if (!shape) return;
    const [inner, outer] = [shape.getBoundingClientRect(), view.getBoundingClientRect()];
    const beyond = (start: number, end: number): number => (start < 0 ? start : Math.max(0, end));
    view.scrollBy(
      beyond(inner.left - outer.left - MARGIN, inner.right - outer.right + MARGIN),
      beyond(inner.top - outer.top - MARGIN, inner.bottom - outer.bottom + MARGIN),
    );
  }, [trouble]);
  const legend = (
    <>
      {leftOut > 0 && <small>{leftOut} more in the table</small>}
      <ul class="legend">
        <li class="messages">messages</li>
        <li class="calls">calls</li>
        <li class="part">child or kind</li>
        <li class="full">full</li>
      </ul>
    </>
  );
  return (
    <Card title="Map" tools={legend}>
      <div class="map" ref={frame}>
        <svg
          viewBox={`0 0 ${width} ${height}`}
          style={{ minWidth: `${width * SMALLEST_SCALE}px`, maxWidth: `${width * 1.1}px` }}
        >
          {['still', 'moving', 'full'].map((tone) => (
            <marker
              id={`head-${tone}`}
              class={tone}
              viewBox="0 0 8 8"
              refX="7"
              refY="4"
              markerUnits="userSpaceOnUse"
              markerWidth="9"
              markerHeight="9"
              orient="auto"
            >
              <path d="M0 0 8 4 0 8z" />
            </marker>
          ))}
          {arrows.map((arrow) => (
            <ArrowShape key={arrow.id} arrow={arrow} at={layout.arrows.get(arrow.id)!} />
          ))}
          {boxes.map((box) => (
            <BoxShape key={box.id} box={box} at={layout.boxes.get(box.id)!} {...selection} />
          ))}
        </svg>
        {boxes.length === 0 && <p class="empty">Nothing is running yet.</p>}
      </div>
    </Card>
  );
}
