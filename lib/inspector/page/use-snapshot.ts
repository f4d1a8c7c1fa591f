// Asks the server for a snapshot each second, one request at a time, and not while the page is hidden. While it is
// paused, asks only for the details of a row that is newly selected.
import { useLayoutEffect, useState } from 'preact/hooks';
import { SAMPLE_MS, type Snapshot, VERSION } from '../snapshot.js';

export interface Feed {
  /** The last one that came. */
  snapshot?: Snapshot;
  /** Why no later one did. */
  failure?: string;
}

/** A host whose own thread is blocked accepts the connection, and never answers. */
const ANSWER_MS = 5000;

async function load(selected: string | undefined): Promise<Feed> {
  const query = new URLSearchParams(location.search);
  if (selected) query.set('selected', selected);
  try {
    const response = await fetch(`snapshot?${query}`, { signal: AbortSignal.timeout(ANSWER_MS) });
    if (response.status === 401) return { failure: 'This URL is no longer valid. Open the one that the program gave.' };
    const snapshot = (await response.json()) as Snapshot;
    if (snapshot.version !== VERSION) return { failure: 'The program has another version now. Load the page again.' };
    return { snapshot, failure: undefined };
  } catch {
    return { failure: 'The program does not answer: it has ended, or its main thread is blocked. Trying again.' };
  }
}

function withDetails(held: Feed, { snapshot }: Feed): Feed {
  return held.snapshot && snapshot ? { ...held, snapshot: { ...held.snapshot, selected: snapshot.selected } } : held;
}

export function useSnapshot(selected: string | undefined, paused: boolean): Feed {
  const [feed, setFeed] = useState<Feed>({});
  // Not `useEffect`, whose clean-up would come a frame late and let one more snapshot in after Pause.
  useLayoutEffect(() => {
    if (paused && (!selected || feed.snapshot?.selected?.id === selected)) return;
    let [ended, timer] = [false, 0];
    const poll = async (isFirst: boolean): Promise<void> => {
      const news = document.hidden ? undefined : await load(selected);
      if (ended) return;
      if (news) setFeed((earlier) => (paused ? withDetails(earlier, news) : { ...earlier, ...news }));
      // The first request for an agent only asks it for its timers, and the second brings them.
      if (isFirst || !paused) timer = setTimeout(() => void poll(false), isFirst ? SAMPLE_MS / 5 : SAMPLE_MS);
    };
    void poll(true);
    return () => {
      ended = true;
      clearTimeout(timer);
    };
  }, [selected, paused]);
  return feed;
}
