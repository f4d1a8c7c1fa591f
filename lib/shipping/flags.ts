// Parses Node's command-line flags and `NODE_OPTIONS`, and recognises those that preload a TypeScript compiler.

export interface Flag {
  /** As written: one word, or two when the value stands apart. */
  words: string[];
  name: string;
  value: string;
}

/** Groups a list that holds only flags, as `execArgv` does: a word without a dash is the value of the one before. */
export function readFlags(words: readonly string[]): Flag[] {
  const flags: Flag[] = [];
  for (const word of words) {
    const last = flags.at(-1);
    if (last && !word.startsWith('-')) {
      last.words.push(word);
      last.value = word;
    } else {
      const [name, ...value] = word.split('=');
      flags.push({ words: [word], name: name.replaceAll('_', '-'), value: value.join('=') });
    }
  }
  return flags;
}

/** Spaces separate the words of `NODE_OPTIONS`, except within double quotes, where a backslash escapes. */
export function readNodeOptions(text = ''): Flag[] {
  const words = text.match(/(?:[^ "]|"(?:\\.|[^"\\])*")+/gs) ?? [];
  const unquote = (_: string, quoted: string): string => quoted.replace(/\\(.)/gs, '$1');
  return readFlags(words.map((word) => word.replace(/"((?:\\.|[^"\\])*)"/gs, unquote)));
}

export function writeNodeOptions(flags: Flag[]): string {
  const quoted = (word: string): string => (/[ "]/.test(word) ? `"${word.replace(/["\\]/g, '\\$&')}"` : word);
  return flags.flatMap(({ words }) => words.map(quoted)).join(' ');
}

/** The flags that this thread was started with. */
export function ownFlags(): Flag[] {
  return [...readNodeOptions(process.env.NODE_OPTIONS), ...readFlags(process.execArgv)];
}

export function isPreload({ name }: Flag): boolean {
  return ['-r', '--require', '--import', '--loader', '--experimental-loader'].includes(name);
}

/** Whether the flag preloads one of the packages, by its name or by a path into it. */
function preloadsPackage(flag: Flag, packages: string): boolean {
  const path = flag.value.replaceAll('\\', '/').replaceAll('%40', '@');
  return isPreload(flag) && new RegExp(`(^|/node_modules/)(${packages})(/(?!.*node_modules/)|$)`).test(path);
}

export function isTsx(flag: Flag): boolean {
  return preloadsPackage(flag, 'tsx');
}

/** Whether the flag installs a TypeScript compiler that works in a thread as it is. */
export function isOtherCompiler(flag: Flag): boolean {
  return preloadsPackage(
    flag,
    '@tapjs/typescript|ts-node|@isaacs/ts-node[^/]*|@swc-node/register|@esbuild-kit/[^/]+|esbuild-register|jiti',
  );
}

/** Whether the flag belongs to a TypeScript or test toolchain: these cost each thread up to seconds. */
export function isLoader(flag: Flag): boolean {
  return isTsx(flag) || isOtherCompiler(flag) || preloadsPackage(flag, '@tapjs/[^/]+');
}

const isTapRecorder = (flag: Flag): boolean => preloadsPackage(flag, '@tapjs/processinfo');
const tapMeasuresCoverage = (): boolean => process.env._TAPJS_PROCESSINFO_COVERAGE_ === '1';

/** tap preloads its recorder of coverage also when it measures none. That compiles nothing, so no thread needs it. */
export function isIdleRecorder(flag: Flag): boolean {
  return isTapRecorder(flag) && !tapMeasuresCoverage();
}

/** The preload with which tap measures coverage, if it does. It is a loader too, so threads start without it. */
export function coveragePreload(): string | undefined {
  if (!tapMeasuresCoverage()) return undefined;
  return ownFlags().find((flag) => flag.name === '--import' && isTapRecorder(flag))?.value;
}
