// Ships the functions in the arguments of a proxy call. Only a few positions may hold one: anywhere else a function is
// refused, like any value that cannot be sent.
import { isRecord } from '../base/options.js';
import { reviveFunction, shipFunction, type ShippedFunction } from './functions.js';

/** The index of an argument, and the keys that hold code if that argument is an options object. */
type CodePosition = [index: number | 'all', keys?: string[]];

const WATCH_CODE = ['call', 'func', 'cmp'];

/** Not a method of `Agent`, but the call by which a restart sets a saved timer again. */
export const RESTORE_TIMER = '#restoreTimer';

const CODE_POSITIONS = new Map<string, CodePosition>([
  ['bind', [1, ['handler']]],
  ['connect', [1, ['handler']]],
  ['send', [2, ['handler', 'onError']]],
  ['subscribe', [1]],
  ['after', [1]],
  ['each', [1]],
  ['at', [1]],
  ['cron', [1]],
  ['job', [0]],
  ['watch', [0, WATCH_CODE]],
  ['updateWatch', [1, WATCH_CODE]],
  ['setMethod', ['all']],
  ['executeFunction', [0]],
  ['executeAsMethod', [0]],
  [RESTORE_TIMER, [0, ['action', ...WATCH_CODE]]],
]);

/** The key that marks a shipped function. Its value is a list, which tells it from a topic of the same name. */
const MARK = '#code';

function mapValues(record: object, change: (value: unknown, key: string) => unknown): Record<string, unknown> {
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [key, change(value, key)]));
}

/** Applies `convert` where code may be: alone, in a list or in a record. It returns other values unchanged. */
function convertCode(method: string, args: unknown[], convert: (value: unknown) => unknown): unknown[] {
  const position = CODE_POSITIONS.get(method);
  if (!position) return args;
  const [index, keys] = position;
  const slot = (value: unknown): unknown => {
    const converted = convert(value);
    if (converted !== value) return converted;
    if (Array.isArray(value)) return value.map(convert);
    return isRecord(value) ? mapValues(value, convert) : value;
  };
  return args.map((argument, at) => {
    if (index !== 'all' && index !== at) return argument;
    if (!keys) return slot(argument);
    return isRecord(argument)
      ? mapValues(argument, (value, key) => (keys.includes(key) ? slot(value) : value))
      : argument;
  });
}

export function shipArguments(agent: string, method: string, args: unknown[]): unknown[] {
  return convertCode(method, args, (value) =>
    typeof value === 'function' ? { [MARK]: [shipFunction(value, `${agent}: ${method}`)] } : value,
  );
}

export function reviveArguments(method: string, args: unknown[]): unknown[] {
  return convertCode(method, args, (value) =>
    isRecord(value) && Array.isArray(value[MARK]) ? reviveFunction(value[MARK][0] as ShippedFunction) : value,
  );
}
