// The table of agents, pools, kinds and actor threads, which can be sorted and searched.
import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { Row, Snapshot } from '../snapshot.js';
import { bytes, count, duration } from './format.js';
import { Badge, Card, type Selection, TONES, TYPE_NAMES, urgency } from './parts.js';

const MOST_SHOWN = 250;

interface Column {
  title: string;
  value: (row: Row) => number | undefined;
  format: (value: number | undefined) => string;
  /** Whether any value above 0 should catch the eye. */
  alarming?: boolean;
}

const FIGURES: Column[] = [
  { title: 'Turns/s', value: ({ rate }) => rate, format: count },
  { title: 'Turn p50', value: ({ turnTime }) => turnTime?.p50, format: duration },
  { title: 'Turn p99', value: ({ turnTime }) => turnTime?.p99, format: duration },
  { title: 'Queue', value: ({ queue }) => queue, format: count },
  { title: 'Heap', value: ({ heap }) => heap, format: bytes },
  { title: 'Restarts', value: ({ restarts }) => restarts, format: count, alarming: true },
  { title: 'Errors', value: ({ errors }) => errors, format: count, alarming: true },
];

const collator = new Intl.Collator(undefined, { numeric: true });

/** The order of each column at its first click: names from A, and all else with the worst first. */
function compare(title: string, one: Row, other: Row): number {
  if (title === 'Name') return collator.compare(one.name, other.name);
  const value = FIGURES.find((column) => column.title === title)?.value ?? urgency;
  return (value(other) ?? -1) - (value(one) ?? -1);
}

function Trend({ values }: { values: number[] }): VNode {
  const top = Math.max(...values, 1);
  const points = values.map((value, index) => `${80 - 2 * (values.length - 1 - index)},${19 - (value / top) * 17}`);
  return (
    <svg class="trend" viewBox="0 0 80 20" aria-hidden="true">
      <polyline points={points.join(' ')} />
    </svg>
  );
}

function TableRow({ row, selected, select }: { row: Row } & Selection): VNode {
  const { id, name, type, state, size, busyFor } = row;
  return (
    <tr class={id === selected ? 'selected' : undefined} onClick={() => select(id)}>
      <th scope="row">
        <button title={name}>{name}</button>
        {type !== 'thread' && <small>{`${TYPE_NAMES[type]}${size === undefined ? '' : ` × ${count(size)}`}`}</small>}
      </th>
      <td>
        <Badge tone={TONES[state]}>{state === 'stuck' && busyFor ? `stuck ${duration(busyFor)}` : state}</Badge>
      </td>
      <td>
        <Trend values={row.trend} />
      </td>
      {FIGURES.map(({ value, format, alarming }) => (
        <td class={`figure ${!value(row) ? 'none' : alarming ? 'alarming' : ''}`}>{format(value(row))}</td>
      ))}
    </tr>
  );
}

/** The arrow keys go from one row's button to the next. */
function moveFocus(event: KeyboardEvent): void {
  const row = (event.target as Element).closest('tr');
  const next = { ArrowDown: row?.nextElementSibling, ArrowUp: row?.previousElementSibling }[event.key];
  if (!next) return;
  event.preventDefault();
  next.querySelector('button')!.focus();
}

export function RowTable({ snapshot, ...selection }: { snapshot: Snapshot } & Selection): VNode {
  const [search, setSearch] = useState('');
  const [order, setOrder] = useState({ title: 'State', sign: 1 });
  const input = useRef<HTMLInputElement>(null);
  useEffect(() => {
    const onKey = (event: KeyboardEvent): void => {
      if (event.key !== '/' || event.target === input.current) return;
      event.preventDefault();
      input.current!.focus();
    };
    addEventListener('keydown', onKey);
    return () => removeEventListener('keydown', onKey);
  }, []);

  const wanted = search.trim().toLowerCase();
  const found = snapshot.rows
    .filter(
      ({ name, type, state }) => name.toLowerCase().includes(wanted) || [TYPE_NAMES[type], state].includes(wanted),
    )
    .sort((one, other) => order.sign * compare(order.title, one, other) || compare('Name', one, other));
  const shown = found.slice(0, MOST_SHOWN);

  const heading = (title: string, style?: string): VNode => {
    const sorted = order.title === title;
    const direction = (title === 'Name') === order.sign > 0 ? 'ascending' : 'descending';
    return (
      <th scope="col" class={style} aria-sort={sorted ? direction : undefined}>
        <button onClick={() => setOrder({ title, sign: sorted ? -order.sign : 1 })}>{title}</button>
      </th>
    );
  };
  const tools = (
    <>
      <small>{shown.length < snapshot.rowCount ? `${shown.length} of ${snapshot.rowCount}` : shown.length}</small>
      <input
        ref={input}
        type="search"
        aria-label="Search"
        placeholder="Search  /"
        value={search}
        onInput={({ currentTarget }) => setSearch(currentTarget.value)}
      />
    </>
  );
  return (
    <Card title="Agents and actors" tools={tools}>
      <div class="rows">
        <table>
          <thead>
            <tr>
              {heading('Name')}
              {heading('State')}
              <th scope="col">Trend</th>
              {FIGURES.map(({ title }) => heading(title, 'figure'))}
            </tr>
          </thead>
          <tbody onKeyDown={moveFocus}>
            {shown.map((row) => (
              <TableRow key={row.id} row={row} {...selection} />
            ))}
          </tbody>
        </table>
        {shown.length === 0 && <p class="empty">{wanted ? 'Nothing has that name.' : 'Nothing is running yet.'}</p>}
      </div>
    </Card>
  );
}
