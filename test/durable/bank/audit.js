// Checks the accounts against what their callers were told.
import { ACCOUNTS, OPENING_BALANCE } from './account.js';

/** The payments that are on their way and the reminders that are pending. Each account is read at a moment of its own. */
export function unfinished(states) {
  const payments = (from, to) => {
    const [sent, received] = [states[from].sent[to], states[to].received[from]];
    return sent === received ? [] : [`${from} has sent ${sent} payments to ${to}, which has had ${received}`];
  };
  const found = states.flatMap(({ held, sent, received }, key) => [
    ...(held === 0 ? [] : [`${key} holds ${held} cents for reminders`]),
    ...Object.keys(sent).flatMap((to) => payments(key, to)),
    ...Object.keys(received).flatMap((from) => payments(from, key)),
  ]);
  return [...new Set(found)];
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
