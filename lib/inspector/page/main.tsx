// The inspector's page: lays out its parts, and holds what they share.
import { render, type VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { DetailPanel } from './detail-panel.js';
import { Header, Problems } from './header.js';
import { IncidentList } from './incident-list.js';
import { Plots } from './plots.js';
import { RowTable } from './row-table.js';
import { ClusterCard, StoreCard } from './status-cards.js';
import { SystemMap } from './system-map.js';
import { useSnapshot } from './use-snapshot.js';
import { useTheme } from './use-theme.js';

function App(): VNode {
  const [selected, select] = useState<string | undefined>(undefined);
  const [paused, setPaused] = useState(false);
  const [theme, toggleTheme] = useTheme();
  const { snapshot, failure } = useSnapshot(selected, paused);

  useEffect(() => {
    const onKey = ({ key }: KeyboardEvent): void => void (key === 'Escape' && select(undefined));
    addEventListener('keydown', onKey);
    return () => removeEventListener('keydown', onKey);
  }, []);

  const selection = { selected, select };
  return (
    <>
      <Header {...{ snapshot, failure, paused, theme, toggleTheme }} togglePaused={() => setPaused(!paused)} />
      {failure && (
        <p class="notice" role="alert">
          {failure}
        </p>
      )}
      {snapshot && (
        <main class={failure ? 'outdated' : undefined}>
          <Problems snapshot={snapshot} select={select} />
          <Plots history={snapshot.history} theme={theme} />
          <div class="columns">
            <div class="column">
              <SystemMap snapshot={snapshot} {...selection} />
              <RowTable snapshot={snapshot} {...selection} />
            </div>
            <aside class="column">
              {selected && <DetailPanel key={selected} id={selected} {...{ snapshot, select, theme }} />}
              <IncidentList snapshot={snapshot} />
              {snapshot.store && <StoreCard store={snapshot.store} />}
              {snapshot.cluster && <ClusterCard cluster={snapshot.cluster} />}
            </aside>
          </div>
        </main>
      )}
    </>
  );
}

render(<App />, document.getElementById('app')!);
