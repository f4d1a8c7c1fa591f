// The latest crashes, errors, dead letters and warnings of a name server, kept so that an inspector that is opened
// afterwards can show them. It keeps only short text, and no content of a message.
import { isError } from '../base/errors.js';
import { systemNow } from '../base/timers.js';

export type IncidentType = 'crash' | 'error' | 'deadLetter' | 'warning';

export interface Incident {
  id: number;
  type: IncidentType;
  /** The name of an agent, or the kind of an actor. */
  agent: string;
  key: string | undefined;
  text: string;
  stack: string | undefined;
  /** How often it has happened in a row. */
  count: number;
  /** When it last happened, in epoch milliseconds of real time. */
  time: number;
}

/** For each type, so that a flood of warnings pushes out no crash. */
const MOST_KEPT = 50;
const LONGEST_TEXT = 4000;
const MOST_CAUSES = 3;

/** Copies what it cuts, since a slice would keep the whole text in memory. */
function shortened(text: string): string {
  return text.length > LONGEST_TEXT ? `${Buffer.from(text.slice(0, LONGEST_TEXT)).toString()}…` : text;
}

/** Leaves out an error's own fields, and a thrown object, which may hold the content of a message. */
export function describeThrown(error: unknown): { summary: string; stack?: string } {
  if (typeof error === 'string') return { summary: error };
  if (!isError(error)) return { summary: 'a value that is not an Error' };
  try {
    const stacks: string[] = [];
    for (let next: unknown = error; isError(next) && stacks.length <= MOST_CAUSES; next = next.cause) {
      stacks.push(next.stack ?? next.message);
    }
    return { summary: `${error.name}: ${error.message}`, stack: stacks.join('\nCaused by: ') };
  } catch {
    return { summary: 'an error that cannot be shown' };
  }
}

export class Incidents {
  readonly #lists: Record<IncidentType, Incident[]> = { crash: [], error: [], deadLetter: [], warning: [] };
  #lastId = 0;

  /** The latest first. */
  get all(): Incident[] {
    return Object.values(this.#lists)
      .flat()
      .sort((one, other) => other.time - one.time || other.id - one.id);
  }

  note(type: IncidentType, { agent, key }: { agent: string; key?: string }, given: string, stack?: string): void {
    const [list, text, time] = [this.#lists[type], shortened(given), systemNow()];
    const last = list.at(-1);
    if (last?.agent === agent && last.key === key && last.text === text) {
      last.count++;
      last.time = time;
      return;
    }
    list.push({ id: ++this.#lastId, type, agent, key, text, stack: stack && shortened(stack), count: 1, time });
    if (list.length > MOST_KEPT) list.shift();
  }
}
