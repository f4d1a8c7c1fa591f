// The small pieces that several parts of the page use.
import type { ComponentChildren, VNode } from 'preact';
import type { Row } from '../snapshot.js';

export type Tone = 'good' | 'warn' | 'bad' | 'quiet';

export interface Selection {
  selected: string | undefined;
  select: (id: string | undefined) => void;
}

export const TONES: Record<Row['state'], Tone> = {
  running: 'good',
  starting: 'quiet',
  stopped: 'quiet',
  ending: 'quiet',
  restarting: 'warn',
  stuck: 'bad',
};

export const TYPE_NAMES: Record<Row['type'], string> = {
  agent: 'agent',
  pool: 'pool',
  kind: 'actors',
  thread: 'actor thread',
};

/** For sorting: higher for those that need attention sooner. */
export function urgency({ state }: Pick<Row, 'state'>): number {
  return ['running', 'stopped', 'ending', 'starting', 'restarting', 'stuck'].indexOf(state);
}

export function Badge({ tone, children }: { tone: Tone; children: ComponentChildren }): VNode {
  return <span class={`badge ${tone}`}>{children}</span>;
}

interface CardProps {
  title: string;
  /** Goes beside the title. */
  tools?: ComponentChildren;
  children: ComponentChildren;
}

export function Card({ title, tools, children }: CardProps): VNode {
  return (
    <section class="card" aria-label={title}>
      <header>
        <h2>{title}</h2>
        {tools}
      </header>
      {children}
    </section>
  );
}

export function Facts({ facts }: { facts: Record<string, ComponentChildren> }): VNode {
  return (
    <dl class="facts">
      {Object.entries(facts).map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}
