// The top of the page: the process, its health, and the list of its problems.
import type { VNode } from 'preact';
import type { Snapshot } from '../snapshot.js';
import { duration, plural } from './format.js';
import { Badge, type Selection } from './parts.js';
import type { Feed } from './use-snapshot.js';
import type { Theme } from './use-theme.js';

const PROBLEMS_SHOWN = 5;

interface HeaderProps extends Feed {
  paused: boolean;
  togglePaused: () => void;
  theme: Theme;
  toggleTheme: () => void;
}

function healthBadge({ snapshot, failure }: Feed): VNode {
  if (failure || !snapshot) return <Badge tone="quiet">{failure ? 'No contact' : 'Connecting'}</Badge>;
  const { problems } = snapshot.totals;
  return problems > 0 ? <Badge tone="bad">{plural(problems, 'problem')}</Badge> : <Badge tone="good">Healthy</Badge>;
}

function summaryOf({ totals, process }: Snapshot): string[] {
  const counts = [plural(totals.agents, 'agent'), plural(totals.actors, 'actor')];
  return [...counts, `up ${duration(process.uptime)}`, `pid ${process.pid}`, `Node ${process.node}`];
}

export function Header({ snapshot, failure, paused, togglePaused, theme, toggleTheme }: HeaderProps): VNode {
  return (
    <header class="top">
      <svg class="logo" viewBox="0 0 24 24" aria-hidden="true">
        <path d="M12 5 5 18h14z" />
        <circle cx="12" cy="5" r="3.5" />
        <circle cx="5" cy="18" r="3.5" />
        <circle cx="19" cy="18" r="3.5" />
      </svg>
      <h1>
        threadtroupe <span>inspector</span>
      </h1>
      <span role="status">{healthBadge({ snapshot, failure })}</span>
      <ul class="summary">{snapshot && summaryOf(snapshot).map((text) => <li>{text}</li>)}</ul>
      <button onClick={togglePaused}>{paused ? 'Resume' : 'Pause'}</button>
      <button onClick={toggleTheme}>{theme === 'dark' ? 'Light theme' : 'Dark theme'}</button>
    </header>
  );
}

export function Problems({ snapshot, select }: { snapshot: Snapshot } & Pick<Selection, 'select'>): VNode | null {
  const { problems } = snapshot;
  if (problems.length === 0) return null;
  return (
    <ul class="problems" aria-label="Problems">
      {problems.slice(0, PROBLEMS_SHOWN).map(({ text, row }) => (
        <li key={row ?? text}>{row ? <button onClick={() => select(row)}>{text}</button> : text}</li>
      ))}
      {problems.length > PROBLEMS_SHOWN && <li>And more, at the top of the table</li>}
    </ul>
  );
}
