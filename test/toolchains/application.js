// The sample application in app/ as the files of a project, and the checks of what it prints.
import { readdirSync, readFileSync } from 'node:fs';

const folder = new URL('app/', import.meta.url);

/** The files of a TypeScript project, with its code in src/. `change` may rewrite each file's text. */
export function application(change = (text) => text) {
  const sources = readdirSync(folder).map((name) => [
    `src/${name}`,
    change(readFileSync(new URL(name, folder), 'utf8')),
  ]);
  const compilerOptions = { strict: true, module: 'nodenext', target: 'es2022', types: ['node'], rootDir: 'src' };
  return {
    'package.json': { type: 'module' },
    'tsconfig.json': { compilerOptions, include: ['src'] },
    ...Object.fromEntries(sources),
  };
}

/** Checks the JSON that the application gave. `source` matches the place that a stack trace names for `fail()`. */
export function checkOutcome(t, json, source) {
  const { thrownAt, ...outcome } = JSON.parse(json);
  t.strictSame(outcome, {
    greeting: { text: 'Hello, Bob!', count: 1 },
    signed: ['Hello, Dan!'],
    fromChild: 'Hello, Carol!',
    knowsOwnErrors: true,
    collected: ['Set(1) { 1n }'],
    loadersWithoutTypeScript: [],
  });
  t.match(thrownAt, source);
}

/** Runs the application, which must end by itself and without complaint. */
export async function checkRun(t, project, command, source) {
  const { stdout, ...ending } = await project.run(...command);
  if (t.strictSame(ending, { code: 0, stderr: '' })) checkOutcome(t, stdout, source);
}

/** Where `fail()` throws, in the source. */
export const IN_SOURCE = /\.fail \(.*src\/greeter\.ts:29:11\)/;
