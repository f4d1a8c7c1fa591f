// Checks that the calls to one counter are linearizable. A call is `{ method, began, ended, value, instance }`; one that
// failed and may have run has only `method` and `began`. Each answer fixes its call's place, so no search is needed.

/** What is wrong with the history, if anything. */
export function faultIn(history) {
  const answered = history.filter(({ value }) => value !== undefined);
  const rank = ({ value, method }) => 2 * value + (method === 'read' ? 1 : 0);
  const ordered = answered.toSorted((a, b) => rank(a) - rank(b) || a.began - b.began);
  const increments = ordered.filter(({ method }) => method === 'increment');
  const twice = increments.find(({ value }, index) => value === increments[index - 1]?.value);
  if (twice) return `two increments gave ${twice.value}`;

  const instances = increments.map(({ instance }) => instance).filter((each, index, all) => each !== all[index - 1]);
  if (new Set(instances).size < instances.length) return 'an instance committed again after another had';

  // From the end, with the earliest moment by which the counter must have reached each value.
  const given = new Set(increments.map(({ value }) => value));
  const deadlines = [];
  let earliestEnd = Infinity;
  for (const [index, call] of [...ordered.entries()].reverse()) {
    if (call.began > earliestEnd) return `a ${call.method} gave ${call.value} after a later value had been seen`;
    earliestEnd = Math.min(earliestEnd, call.ended);
    for (let value = call.value; value > (ordered[index - 1]?.value ?? 0); value--) {
      if (!given.has(value)) deadlines.push({ value, by: earliestEnd });
    }
  }

  // Each value that no answer gave needs an increment in doubt that had begun by then.
  const inDoubt = history.filter(({ method, value }) => method === 'increment' && value === undefined);
  const starts = inDoubt.map(({ began }) => began).sort((a, b) => a - b);
  const unexplained = deadlines.reverse().find(({ by }, index) => !(starts[index] <= by));
  return unexplained && `no increment can have given ${unexplained.value}`;
}
