// What a NATS server's version means for the safety of its buckets.

/** Before it, a replicated bucket checked a write's revision ahead of the replicas' agreement, so that two could pass. */
const FIRST_SAFE = '2.9.21';
const RECOMMENDED = '2.10.23';

function isBefore(version: string, other: string): boolean {
  const numbers = /\d+\.\d+\.\d+/.exec(version)?.[0];
  return numbers !== undefined && numbers.localeCompare(other, 'en', { numeric: true }) < 0;
}

/** Why compare-and-set cannot be trusted on that bucket, and what to do; nothing if it can. */
export function unsafeCompareAndSet(bucket: string, replicas: number, version: string): string | undefined {
  if (replicas < 2 || !isBefore(version, FIRST_SAFE)) return undefined;
  return (
    `The bucket '${bucket}' has ${replicas} replicas on nats-server ${version}, where two writers can both win a ` +
    `compare-and-set. Upgrade to ${FIRST_SAFE} at least, better ${RECOMMENDED} or later, or give it one replica`
  );
}
