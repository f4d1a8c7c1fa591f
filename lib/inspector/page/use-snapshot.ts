// Asks the server for a snapshot each second, one request at a time, and not while the page is paused or hidden.
import { useEffect, useState } from 'preact/hooks';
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

export function useSnapshot(selected: string | undefined, paused: boolean): Feed {
  const [feed, setFeed] = useState<Feed>({});
  useEffect(() => {
    if (paused) return;
    let [ended, timer] = [false, 0];
    const poll = async (wait: number): Promise<void> => {
      const news = document.hidden ? undefined : await load(selected);
      if (ended) return;
      if (news) setFeed((earlier) => ({ ...earlier, ...news }));
      timer = setTimeout(() => void poll(SAMPLE_MS), wait);
    };
    // The first request for an agent only asks it for its timers, and the second brings them.
    void poll(SAMPLE_MS / 5);
    return () => {
      ended = true;
      clearTimeout(timer);
    };
  }, [selected, paused]);
  return feed;
}
