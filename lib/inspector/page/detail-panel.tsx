// All about the selected row: what it is doing, its plots, endpoints, timers and children.
import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import type { AgentDetail, Row, Snapshot } from '../snapshot.js';
import { clockTime, count, duration } from './format.js';
import { Badge, Facts, type Selection, TONES, TYPE_NAMES } from './parts.js';
import { Plots } from './plots.js';
import type { Theme } from './use-theme.js';

const MOST_RELATIVES = 50;
/** An older list of timers is said to be so. */
const FRESH_MS = 3000;

function List({ title, total, heads, cells }: ListProps): VNode {
  return (
    <>
      <h3>
        {title} <small>{cells.length < total ? `${cells.length} of ${count(total)}` : total || 'none'}</small>
      </h3>
      {cells.length > 0 && (
        <table aria-label={title}>
          <thead>
            <tr>
              {heads.map((head) => (
                <th scope="col">{head}</th>
              ))}
            </tr>
          </thead>
          <tbody>
            {cells.map((row) => (
              <tr>
                {row.map((cell) => (
                  <td>{cell}</td>
                ))}
              </tr>
            ))}
          </tbody>
        </table>
      )}
    </>
  );
}

interface ListProps {
  title: string;
  total: number;
  heads: string[];
  cells: ComponentChildren[][];
}

function Now({ row: { state, doing, busyFor, rate } }: { row: Row }): VNode {
  const otherwise = state !== 'running' ? `It is ${state}` : rate > 0 ? 'Taking short turns' : 'Idle';
  return (
    <p class={`now ${state === 'stuck' ? 'bad' : ''}`}>
      {doing ? (
        <>
          In <code>{doing}</code> for <strong>{duration(busyFor)}</strong>
        </>
      ) : (
        otherwise
      )}
    </p>
  );
}

function Endpoints({ endpoints = [], endpointCount = 0 }: Partial<AgentDetail>): VNode {
  const cells = endpoints.map(({ alias, pattern, bound, transport, peers, incoming, outgoing }) => [
    alias ?? '–',
    `${pattern}, ${bound ? 'bound' : 'connected'}${transport === 'inproc' ? '' : `, ${transport}`}`,
    peers,
    `${count(incoming)} / ${count(outgoing)}`,
  ]);
  return <List title="Endpoints" total={endpointCount} heads={['Alias', 'Kind', 'Peers', 'In / out']} cells={cells} />;
}

function Timers({ timers }: Pick<AgentDetail, 'timers'>): VNode {
  if (!timers) {
    return (
      <h3>
        Timers <small>unknown until the agent answers</small>
      </h3>
    );
  }
  // An answer is a second old when it is shown. Counted from now, a more frequent timer would always be due.
  const lag = timers.age > FRESH_MS ? 0 : timers.age;
  const cells = timers.next.map(({ id, kind, time, wait }) => [
    id,
    kind,
    <span title={new Date(time).toLocaleString()}>
      {clockTime(time)}, {wait + lag > 0 ? `in ${duration(wait + lag)}` : 'due'}
    </span>,
  ]);
  return (
    <>
      <List title="Timers" total={timers.total} heads={['Id', 'Kind', 'Next run']} cells={cells} />
      {timers.age > FRESH_MS && <small>As the agent last reported, {duration(timers.age)} ago.</small>}
    </>
  );
}

function Relatives({ title, rows, select }: { title: string; rows: Row[] } & Pick<Selection, 'select'>): VNode {
  const cells = rows.slice(0, MOST_RELATIVES).map(({ id, name, state, rate, queue }) => [
    <button class="link" onClick={() => select(id)}>
      {name}
    </button>,
    <Badge tone={TONES[state]}>{state}</Badge>,
    count(rate),
    count(queue),
  ]);
  return <List title={title} total={rows.length} heads={['Name', 'State', 'Turns/s', 'Queue']} cells={cells} />;
}

function factsOf({ type, size, errors, restarts, turnTime, busyFor }: Row): Record<string, string> {
  if (type === 'kind') return { 'Active actors': count(size), Errors: count(errors) };
  const { p50, max } = turnTime ?? {};
  const longest = busyFor && busyFor > (max ?? 0) ? busyFor : max;
  return { 'Turn p50': duration(p50), Longest: duration(longest), Restarts: count(restarts), Errors: count(errors) };
}

interface PanelProps extends Pick<Selection, 'select'> {
  id: string;
  snapshot: Snapshot;
  theme: Theme;
}

function Body({ row, snapshot, select, theme }: Omit<PanelProps, 'id'> & { row: Row }): VNode {
  const { rows, selected } = snapshot;
  const detail = selected?.id === row.id ? selected : undefined;
  const [title, related] = {
    agent: ['Children', rows.filter(({ parent }) => parent === row.id)] as const,
    pool: ['Members', rows.filter(({ group }) => group === row.id)] as const,
    kind: ['Threads', rows.filter(({ type }) => type === 'thread')] as const,
    thread: ['Kinds', rows.filter(({ type }) => type === 'kind')] as const,
  }[row.type];
  return (
    <div class="body">
      {row.busyFor !== undefined && <Now row={row} />}
      <Facts facts={factsOf(row)} />
      {detail && <Plots history={detail.history} theme={theme} />}
      {detail?.endpoints && <Endpoints {...detail} />}
      {detail?.endpoints && <Timers timers={detail.timers} />}
      <Relatives title={title} rows={related} select={select} />
    </div>
  );
}

export function DetailPanel({ id, ...props }: PanelProps): VNode {
  const row = props.snapshot.rows.find((each) => each.id === id);
  const panel = useRef<HTMLElement>(null);
  // The focus comes here, and goes back to where it was when the panel closes.
  useEffect(() => {
    const earlier = document.activeElement as HTMLElement | null;
    panel.current!.focus();
    return () => void (panel.current?.contains(document.activeElement) !== false && earlier?.focus());
  }, []);
  return (
    <section class="card detail" aria-label="Details" tabIndex={-1} ref={panel}>
      <header>
        <h2>{row?.name ?? 'Ended'}</h2>
        {row && <small>{TYPE_NAMES[row.type]}</small>}
        {row && <Badge tone={TONES[row.state]}>{row.state}</Badge>}
        <button onClick={() => props.select(undefined)}>Close</button>
      </header>
      {row ? <Body row={row} {...props} /> : <p class="empty">It has ended.</p>}
    </section>
  );
}
