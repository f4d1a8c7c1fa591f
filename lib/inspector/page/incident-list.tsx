// The latest crashes, errors, dead letters and warnings. One that has a stack opens to show it.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { IncidentView, Snapshot } from '../snapshot.js';
import { clockTime, count } from './format.js';
import { Badge, Card, type Tone } from './parts.js';

const TYPES: Record<IncidentView['type'], { name: string; plural: string; tone: Tone }> = {
  crash: { name: 'crash', plural: 'Crashes', tone: 'bad' },
  error: { name: 'error', plural: 'Errors', tone: 'warn' },
  deadLetter: { name: 'dead letter', plural: 'Dead letters', tone: 'warn' },
  warning: { name: 'warning', plural: 'Warnings', tone: 'quiet' },
};

function Incident({ incident }: { incident: IncidentView }): VNode {
  const { type, agent, key, text, stack, time } = incident;
  return (
    <li>
      <div class="about">
        <Badge tone={TYPES[type].tone}>{TYPES[type].name}</Badge>
        <strong>{key === undefined ? agent : `${agent} ${key}`}</strong>
        {incident.count > 1 && <small>× {count(incident.count)}</small>}
        <time title={new Date(time).toLocaleString()}>{clockTime(time)}</time>
      </div>
      <p>{type === 'deadLetter' ? `A message was never handled (${text}).` : text}</p>
      {stack && (
        <details>
          <summary>Stack</summary>
          <pre>{stack}</pre>
        </details>
      )}
    </li>
  );
}

export function IncidentList({ snapshot: { incidents } }: { snapshot: Snapshot }): VNode {
  const [only, setOnly] = useState<string | undefined>(undefined);
  const shown = incidents.filter(({ type }) => !only || type === only);
  return (
    <Card title="Recent events">
      <div class="filters">
        {Object.entries(TYPES).map(([type, { plural }]) => (
          <button aria-pressed={only === type} onClick={() => setOnly(only === type ? undefined : type)}>
            {plural} <b>{count(incidents.reduce((sum, each) => sum + (each.type === type ? each.count : 0), 0))}</b>
          </button>
        ))}
      </div>
      <ul class="incidents">
        {shown.map((incident) => (
          <Incident key={incident.id} incident={incident} />
        ))}
      </ul>
      {shown.length === 0 && <p class="empty">None so far.</p>}
    </Card>
  );
}
