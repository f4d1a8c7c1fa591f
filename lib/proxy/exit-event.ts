// How an agent ended, as its proxies and the name server's `exit` event give it.

/** How an agent ended. */
export interface ExitEvent {
  /** Its name. */
  agent: string;
  /** `'killed'` also when a shutdown ran out of time. */
  reason: 'shutdown' | 'killed' | 'crashed';
  /** After a crash: the cause. */
  error?: unknown;
  /** After a crash: the handler, call or timer in progress, if any. */
  handling?: string;
}
