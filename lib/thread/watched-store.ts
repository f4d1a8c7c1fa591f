// Notes in a thread's `ThreadStatus` how its requests to the store end, so that `health()` can tell without asking.
import { hasCode } from '../base/errors.js';
import type { ThreadStatus } from '../link/thread-status.js';
import type { SharedStore } from '../store/store.js';
import { now } from '../time/clock.js';

type Method = (...args: unknown[]) => unknown;

export function watchedStore(store: SharedStore, status: ThreadStatus): SharedStore {
  const failed = (error: unknown): void => {
    if (hasCode(error, 'STORE_FAILED')) status.storeFailed(now(), error.message);
  };
  // Only a commit shows that the store is well again, since a full disk can still be read.
  const committed = (): void => void (status.storeCommittedAt = now());
  return new Proxy(store, {
    get(_store, name) {
      const member = Reflect.get(store, name) as unknown;
      if (typeof member !== 'function') return member;
      return (...args: unknown[]) => {
        const answer = (member as Method).apply(store, args);
        if (answer instanceof Promise) answer.then(name === 'commit' ? committed : undefined, failed);
        return answer;
      };
    },
  });
}
