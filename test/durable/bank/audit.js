// Checks the accounts against what their callers were told.
import { ACCOUNTS, OPENING_BALANCE } from './account.js';

/** Whether no payment is on its way and no reminder is pending. Each account is read at a moment of its own. */
export function isAtRest(states) {
  const arrived = ({ sent }, from) => Object.entries(sent).every(([to, count]) => states[to].received[from] === count);
  const wasSent = ({ received }, to) =>
    Object.entries(received).every(([from, count]) => states[from].sent[to] === count);
  return states.every((state, key) => state.held === 0 && arrived(state, key) && wasSent(state, key));
}

/** The guarantees that the accounts break. `acknowledged` and `refused` are the operations after `audited`. */
export function audit(states, { acknowledged, refused, audited }) {
  const applied = states.flatMap((state) => state.applied).filter((id) => id > audited);
  const distinct = new Set(applied);
  const total = states.reduce((sum, { cents, held }) => sum + cents + held, 0);
  const counts = {
    'cents appeared or vanished': Math.abs(total - ACCOUNTS * OPENING_BALANCE),
    'cents are still held for reminders': states.reduce((sum, { held }) => sum + Math.abs(held), 0),
    'accounts are overdrawn': states.filter(({ cents }) => cents < 0).length,
    'acknowledged calls are missing': acknowledged.filter((id) => !distinct.has(id)).length,
    'refused calls were applied': refused.filter((id) => distinct.has(id)).length,
    'calls were applied twice': applied.length - distinct.size,
    'payments came twice or out of order': states.reduce((sum, { outOfOrder }) => sum + outOfOrder, 0),
  };
  return Object.entries(counts).flatMap(([what, count]) => (count > 0 ? `${count} ${what}` : []));
}
