// Decides who runs each slot (scheduled time) of a singleton cron job. The job's key holds the last slot that anyone
// claimed and never expires, so a process that wakes however late does not run that slot again.
import { AgentError, quote } from '../base/errors.js';
import type { Bucket } from '../nats/bucket.js';
import { tokenOf } from '../nats/tokens.js';

/** Resolves to whether the caller is the one to run this slot. */
export async function claimSlot(bucket: Bucket, alias: string, slot: number): Promise<boolean> {
  const key = `job.${tokenOf(alias)}`;
  const claimant = crypto.randomUUID();
  for (;;) {
    const entry = await bucket.get(key);
    const last = entry?.value.slot;
    if (entry && typeof last !== 'number') {
      const problem = `the key ${quote(key)} in the bucket ${quote(bucket.name)} is damaged or of another version`;
      throw new AgentError('UNSERIALIZABLE', `The singleton job ${quote(alias)} cannot run: ${problem}`);
    }
    if (entry && (last as number) >= slot) return entry.value.claimant === claimant;
    if (await bucket.compareAndSet(key, { slot, claimant }, entry?.revision)) return true;
  }
}
