// Checks the options of `runAgent` in the calling thread, and turns them into a `Launch`: data that a new thread can
// get.
import { invalid, quote } from '../base/errors.js';
import * as check from '../base/options.js';
import { realGlobal } from '../base/realm.js';
import { pack, type Packed } from '../codec/packed.js';
import { SERIALIZER_NAMES } from '../codec/serializer.js';
import { TRANSPORTS } from '../messaging/address.js';
import { DEFAULT_LIMITS, DEFAULT_LINGER_MS, limits, linger, type MessagingSettings } from '../messaging/settings.js';
import { classOrLocation, shipClass, type ShippedClass } from '../shipping/classes.js';
import { duration, timeout } from '../time/duration.js';
import { logLevel } from './log-record.js';
import { BUILT_IN, checkAttributeName, checkMembers, isBuiltIn } from './members.js';

const positiveDuration: check.Check<number> = (value, what) => {
  const ms = duration(value, what);
  if (ms === 0) throw invalid(`${what} must be more than 0`);
  return ms;
};
const restartOptions = check.optionsOf({ max: check.integer(0), within: positiveDuration, backoff: duration });
const megabytes = check.expecting<number>('a number above 0', (value) => typeof value === 'number' && value > 0);

export interface RestartPolicy {
  max: number;
  within: number;
  backoff: number;
}

const restart: check.Check<RestartPolicy | false> = (value, what) =>
  value !== false && { max: 3, within: 60_000, backoff: 100, ...restartOptions(value === true ? {} : value, what) };

export const settingChecks = {
  serializer: check.oneOf(SERIALIZER_NAMES),
  transport: check.oneOf(TRANSPORTS),
  host: check.name,
  safe: check.flag,
  concurrency: check.integer(1),
  pollTimeout: positiveDuration,
  linger,
  restart,
  turnTimeout: positiveDuration,
  stuckAfter: timeout,
  resourceLimits: check.optionsOf({
    maxOldGenerationSizeMb: megabytes,
    maxYoungGenerationSizeMb: megabytes,
    codeRangeSizeMb: megabytes,
    stackSizeMb: megabytes,
  }),
  env: ((value, what) => {
    const entries = Object.entries(check.record(value, what)).filter(([, text]) => text !== undefined);
    return Object.fromEntries(entries.map(([key, text]) => [key, check.text(text, `${what}.${key}`)]));
  }) satisfies check.Check<Record<string, string>>,
  limits,
  logLevel,
};

export type GivenSettings = check.Checked<typeof settingChecks> & Pick<MessagingSettings, 'remoteMessageBytes'>;

const DEFAULTS = {
  transport: 'inproc',
  safe: true,
  concurrency: 1,
  pollTimeout: 1000,
  linger: DEFAULT_LINGER_MS,
  restart: false,
  stuckAfter: 5000,
  logLevel: 'info',
} satisfies GivenSettings;

export type Settings = GivenSettings & Required<Pick<GivenSettings, keyof typeof DEFAULTS>> & MessagingSettings;

export function settingsFrom(defaults: GivenSettings, own: GivenSettings = {}): Settings {
  // A thread inherits the real environment, and not the copy that a Jest test changes.
  const env = process.env === realGlobal.process.env ? undefined : settingChecks.env({ ...process.env }, 'env');
  const limits = { ...DEFAULT_LIMITS, ...defaults.limits, ...own.limits };
  return { ...DEFAULTS, ...(env && { env }), ...defaults, ...own, limits };
}

export interface Launch {
  name: string | undefined;
  /** The built-in class that `base` is, or builds on. */
  builtIn: string;
  base: ShippedClass | undefined;
  attributes: Packed | undefined;
  settings: GivenSettings;
  /** Makes it an actor thread, with this place among the others. */
  actorThread?: number;
}

const agentOptions = check.optionsOf({ base: classOrLocation, attributes: check.record, ...settingChecks });

export function prepareLaunch(name: unknown, options: unknown): Launch {
  if (check.isRecord(name) && options === undefined) return prepareLaunch(undefined, name);
  const what = name === undefined ? 'runAgent' : `runAgent(${quote(name)})`;
  if (typeof options === 'function') throw invalid(`${what}: pass the class as { base: ${options.name} }`);
  const { base, attributes, ...settings } = agentOptions(options, what);
  const type = typeof base === 'function' ? base : undefined;
  const builtIn = type ? (type as { [BUILT_IN]?: string })[BUILT_IN] : 'Agent';
  if (builtIn === 'Actor') throw invalid(`${what}: base extends Actor, so start it with runActors`);
  if (!builtIn) throw invalid(`${what}: base must be a class that extends Agent, not ${quote(base)}`);
  if (type) checkMembers(type.prototype as object, `${what}: class ${type.name}`);
  for (const key of Object.keys(attributes ?? {})) checkAttributeName(key, `${what}: attributes`);
  return {
    name: name === undefined ? undefined : check.name(name, 'runAgent: name'),
    builtIn,
    base: base && !isBuiltIn(base) ? shipClass(base, isBuiltIn, `${what}: base`) : undefined,
    attributes: attributes && pack(attributes, 'attributes'),
    settings,
  };
}
