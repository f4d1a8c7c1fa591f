// Four plots of the last minutes, each under its present value or the one that the pointer is on. uPlot draws them.
import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import uPlot from 'uplot';
import type { History } from '../snapshot.js';
import { bytes, clockTime, count, duration } from './format.js';
import type { Theme } from './use-theme.js';

const PLOTS = [
  { name: 'rate', title: 'Turns a second', format: count },
  { name: 'p99', title: 'Turn time, p99', format: duration },
  { name: 'queue', title: 'Waiting', format: count },
  { name: 'heap', title: 'Heap', format: bytes },
] as const;

/** A young plot fills from the right, instead of stretching a few samples over its width. */
const SHORTEST_SPAN_MS = 30_000;

interface PlotsProps {
  history: History;
  theme: Theme;
}

type Figure = (typeof PLOTS)[number];

function optionsFor({ name, format }: Figure, element: HTMLElement, onPoint: (index?: number) => void): uPlot.Options {
  const colour = (variable: string): string => getComputedStyle(element).getPropertyValue(`--${variable}`).trim();
  const [line, grid] = [colour(`plot-${name}`), { stroke: colour('line'), width: 1 }];
  const axis = { stroke: colour('muted'), font: '10px system-ui, sans-serif', ticks: { show: false }, gap: 4 };
  return {
    width: element.clientWidth,
    height: element.clientHeight,
    padding: [6, 2, 6, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false, y: false } },
    scales: {
      x: { time: false, range: (_plot, first, last) => [Math.min(first, last - SHORTEST_SPAN_MS), last] },
      y: { range: (_plot, _least, most) => [0, most > 0 ? most * 1.15 : 1] },
    },
    axes: [{ show: false }, { ...axis, grid, size: 46, space: 22, values: (_plot, ticks) => ticks.map(format) }],
    series: [{}, { stroke: line, fill: `${line}22`, width: 1.5, spanGaps: true, points: { show: false } }],
    hooks: { setCursor: [({ cursor }) => onPoint(cursor.idx ?? undefined)] },
  };
}

function Plot({ figure, history, theme }: PlotsProps & { figure: Figure }): VNode {
  const holder = useRef<HTMLDivElement>(null);
  const [plot, setPlot] = useState<uPlot | undefined>(undefined);
  const [pointed, setPointed] = useState<number | undefined>(undefined);
  const { times, [figure.name]: values } = history;

  useEffect(() => {
    const element = holder.current!;
    const made = new uPlot(optionsFor(figure, element, setPointed), [[], []], element);
    const observer = new ResizeObserver(() =>
      made.setSize({ width: element.clientWidth, height: element.clientHeight }),
    );
    observer.observe(element);
    setPlot(made);
    return () => {
      observer.disconnect();
      made.destroy();
    };
  }, [figure, theme]);
  useEffect(() => plot?.setData([times, values]), [plot, times, values]);

  const span = Math.max(SHORTEST_SPAN_MS, (times.at(-1) ?? 0) - (times[0] ?? 0));
  const spanText = span < 120_000 ? `${Math.round(span / 1000)} s` : `${Math.round(span / 60_000)} min`;
  return (
    <figure class="plot">
      <figcaption>
        <span>{figure.title}</span>
        <small>{pointed === undefined ? `last ${spanText}` : clockTime(times[pointed])}</small>
        <strong>{figure.format(values.at(pointed ?? -1))}</strong>
      </figcaption>
      <div ref={holder} />
    </figure>
  );
}

export function Plots(props: PlotsProps): VNode {
  const applies = ({ name }: Figure): boolean => props.history.heap[0] !== null || name === 'rate' || name === 'queue';
  return (
    <div class="plots">
      {PLOTS.filter(applies).map((figure) => (
        <Plot key={figure.name} figure={figure} {...props} />
      ))}
    </div>
  );
}
