// Asks an inspector what its page would.
import { eventually } from './waiting.js';

export function snapshotUrl(url, selected) {
  const target = Object.assign(new URL(url), { pathname: '/snapshot' });
  if (selected) target.searchParams.set('selected', selected);
  return target;
}

export const snapshotOf = async (url, selected) => (await fetch(snapshotUrl(url, selected))).json();

/** Resolves to the first snapshot that `accepts` does. */
export const snapshotWhere = (url, accepts, selected) =>
  eventually(async () => {
    const snapshot = await snapshotOf(url, selected);
    return accepts(snapshot) && snapshot;
  });
