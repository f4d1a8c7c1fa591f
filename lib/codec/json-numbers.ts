// JSON text with the numbers that Python writes and JavaScript's own JSON refuses or rounds: NaN, the infinities and
// integers of any size.
import { Refusal } from './refusal.js';

/** Python's own limit. Converting a longer integer would hold the thread for more than linear time. */
const MAX_DIGITS = 4300;
/** An integer with fewer than 16 digits is always exact as a number. */
const MAY_HAVE_LONG_INTEGER = /(?:^|[\s,:[-])\d{16}/;
const LONG_INTEGER = /^-?[1-9]\d{15,}$/;

type Special = { start: number; end: number; value: number | bigint };

/** `JSON.parse`, but NaN and the infinities are read, and an integer whose digits a number would change is a BigInt. */
export function parseJson(text: string): unknown {
  try {
    if (!MAY_HAVE_LONG_INTEGER.test(text)) return JSON.parse(text);
  } catch {
    // Any other fault is found again below.
  }
  const specials = findSpecials(text);
  // Node 20 shows a reviver no source text. So parse twice: with 0 for each special number, then with its index + 1.
  const value: unknown = JSON.parse(replaced(text, specials, () => 0));
  if (specials.length === 0) return value;
  return restored(value, JSON.parse(replaced(text, specials, (index) => index + 1)), specials);
}

/** Gets BigInts through `JSON.stringify`, as strings that are then replaced. */
export class LongIntegers {
  /** Random, so that no text of the user's passes for one. */
  readonly #mark = crypto.randomUUID();

  placeholder(value: bigint): string {
    const digits = String(value);
    checkLength(digits, value < 0);
    return this.#mark + digits;
  }

  /** Turns the placeholders in JSON text into bare digits. */
  fill(text: string): string {
    return text.replace(new RegExp(`"${this.#mark}(-?\\d+)"`, 'g'), '$1');
  }
}

function checkLength(literal: string, negative: boolean): void {
  const digits = literal.length - Number(negative);
  if (digits <= MAX_DIGITS) return;
  const problem = `an integer of ${digits} digits, and JSON may have ${MAX_DIGITS}; send it as text`;
  throw new Refusal('TOO_LARGE', (path) => `${path} holds ${problem}`);
}

function findSpecials(text: string): Special[] {
  const specials: Special[] = [];
  const token = /"|NaN|-?Infinity|-?\d[\d.eE+-]*/g;
  for (let found; (found = token.exec(text));) {
    const [literal] = found;
    if (literal === '"') token.lastIndex = endOfString(text, token.lastIndex);
    const value = specialValue(literal);
    if (value !== undefined) specials.push({ start: found.index, end: token.lastIndex, value });
  }
  return specials;
}

function specialValue(literal: string): number | bigint | undefined {
  if (literal === 'NaN' || literal.endsWith('Infinity')) return Number(literal);
  // JavaScript writes 2 ** 60 as 1152921504606847000, which must come back as that number.
  if (!LONG_INTEGER.test(literal) || String(Number(literal)) === literal) return undefined;
  checkLength(literal, literal[0] === '-');
  return BigInt(literal);
}

/** Not a regular expression, which would run out of stack on a string with millions of escapes. */
function endOfString(text: string, from: number): number {
  for (let quote = text.indexOf('"', from); quote >= 0; quote = text.indexOf('"', quote + 1)) {
    let backslashes = 0;
    while (text[quote - backslashes - 1] === '\\') backslashes++;
    if (backslashes % 2 === 0) return quote + 1;
  }
  return text.length;
}

/** The spaces keep `-NaN` or `NaN1` from becoming a number, and the positions in an error message right. */
function replaced(text: string, specials: Special[], number: (index: number) => number): string {
  let [result, from] = ['', 0];
  specials.forEach(({ start, end }, index) => {
    result += text.slice(from, start) + ` ${number(index)} `.padEnd(end - start);
    from = end;
  });
  return result + text.slice(from);
}

function restored(value: unknown, numbered: unknown, specials: Special[]): unknown {
  if (value === 0 && numbered !== 0) return specials[(numbered as number) - 1].value;
  if (typeof value !== 'object' || value === null) return value;
  const [holder, other] = [value, numbered] as Record<string, unknown>[];
  // The keys are its own already, so `__proto__` is assigned like any other.
  for (const key of Object.keys(holder)) holder[key] = restored(holder[key], other[key], specials);
  return holder;
}
