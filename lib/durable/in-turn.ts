// Runs work on the store that belongs to no actor as a turn of the thread, so that a shutdown and the test kit wait for
// it.
import type { HostedKind } from '../actor/hosted-kind.js';
import { AgentError } from '../base/errors.js';

export function inTurn<T>({ thread }: HostedKind, source: string, work: () => Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const run = (): Promise<void> => work().then(resolve, reject);
    const refused = (): void => reject(new AgentError('STOPPED', `${thread.title} has stopped`));
    thread.mailbox.enqueue({ source, cancelled: false, run, refused }, 'standard');
  });
}
