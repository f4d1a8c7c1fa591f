// Chooses a cron job's time zone, and tells of a name that may not mean what its writer thinks.
import { quote } from '../base/errors.js';
import { type Zone, zoneNamed } from '../time/zone.js';

/** Of the three-letter names that `Intl` takes, those with one meaning. */
const UNAMBIGUOUS = /^(utc|uct|gmt|cet|eet|met|wet|hst|jst|prc|roc|rok)$/i;

let threadZone: string | undefined;

/** Sets the zone of jobs that name none. Node has one zone for the process, and ignores a thread's `TZ`. */
export function useThreadZone(tz: string | undefined): void {
  threadZone = tz;
}

/** The zone of that name, or the default one. `warn` is told what is doubtful. */
export function cronZone(name: string | undefined, what: string, warn: (problem: string) => void): Zone {
  if (name !== undefined || !threadZone) return checked(name, `${what}: timeZone`, warn);
  try {
    return checked(threadZone.replace(/^:/, ''), 'TZ', warn);
  } catch {
    warn(`env.TZ is ${quote(threadZone)}, which is no name such as 'Europe/Paris', so the process's zone is used`);
    return zoneNamed(undefined, what);
  }
}

function checked(name: string | undefined, what: string, warn: (problem: string) => void): Zone {
  const zone = zoneNamed(name, what);
  if (name && /^[a-z]{3}$/i.test(name) && !UNAMBIGUOUS.test(name)) {
    const { timeZone } = new Intl.DateTimeFormat('en-US', { timeZone: name }).resolvedOptions();
    warn(`the time zone ${quote(name)} is ambiguous, and is taken as ${timeZone}; name a city, as in 'Europe/London'`);
  }
  return zone;
}
