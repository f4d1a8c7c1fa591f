// Builds dist/. All code is one CommonJS file, so that a thread loads little and `import` and `require` share one copy.
import { execFileSync } from 'node:child_process';
import { cpSync, mkdirSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const ENTRIES = ['index', 'testing'];
const common = { bundle: true, platform: 'node', target: 'node20', packages: 'external', write: false };

function write(name, text) {
  writeFileSync(`dist/${name}.new`, text);
  renameSync(`dist/${name}.new`, `dist/${name}`);
}

async function bundle(name, options) {
  const { outputFiles } = await build({ ...common, format: 'cjs', ...options });
  write(name, outputFiles[0].text);
}

async function exportsOf(entry) {
  const { metafile } = await build({ ...common, entryPoints: [`lib/${entry}.ts`], format: 'esm', metafile: true });
  return Object.values(metafile.outputs)[0].exports.join(', ');
}

function buildTypes() {
  rmSync('build', { recursive: true, force: true });
  execFileSync(process.execPath, [createRequire(import.meta.url).resolve('typescript/bin/tsc')], { stdio: 'inherit' });
  rmSync('dist/types', { recursive: true, force: true });
  const filter = (path) => path.endsWith('.d.ts') || statSync(path).isDirectory();
  cpSync('build/lib', 'dist/types', { recursive: true, filter });
  write('types/package.json', '{ "type": "commonjs" }\n');
}

mkdirSync('dist', { recursive: true });
if (!process.argv.includes('--no-types')) buildTypes();

const modules = [...ENTRIES, 'agent/thread'].map((name) => `export * from './lib/${name}.ts';`);
await bundle('core.cjs', { stdin: { contents: modules.join('\n'), resolveDir: '.' } });

const useCore = {
  name: 'use-core',
  setup: ({ onResolve }) => onResolve({ filter: /\/lib\// }, () => ({ path: './core.cjs', external: true })),
};
await bundle('worker.cjs', { entryPoints: ['workers/agent.ts'], plugins: [useCore] });

for (const entry of ENTRIES) {
  const names = await exportsOf(entry);
  write(`${entry}.cjs`, `const { ${names} } = require('./core.cjs');\nmodule.exports = { ${names} };\n`);
  write(`${entry}.mjs`, `import entry from './${entry}.cjs';\nexport const { ${names} } = entry;\n`);
  for (const kind of ['cts', 'mts']) write(`${entry}.d.${kind}`, `export * from './types/${entry}.js';\n`);
}
