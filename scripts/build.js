// Builds dist/. The library is one CommonJS file, so `import` and `require` share one copy; threads load a smaller one.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { cpSync, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));
const ENTRIES = ['index', 'testing'];
const { dependencies, peerDependencies } = JSON.parse(readFileSync('package.json', 'utf8'));
const peers = [...Object.keys(peerDependencies), '@nats-io/*'];
const common = {
  bundle: true,
  platform: 'node',
  target: 'node20',
  // Jest gives CommonJS no `import()`, so the build makes each a `require`. superjson is published only as ESM, which
  // Jest cannot require, so it is built in.
  supported: { 'dynamic-import': false },
  external: [...Object.keys(dependencies).filter((name) => name !== 'superjson'), ...peers],
  metafile: true,
  write: false,
};
// Names stay, and lines are short, for the sake of stack traces.
const compact = { minifyWhitespace: true, lineLimit: 200, legalComments: 'none' };

function write(name, text) {
  writeFileSync(`dist/${name}.new`, text);
  renameSync(`dist/${name}.new`, `dist/${name}`);
}

async function bundle(name, options) {
  const built = await build({ ...common, format: 'cjs', banner: { js: "'use strict';" }, ...options });
  write(name, built.outputFiles[0].text + notice(built.metafile));
}

async function exportsOf(entry) {
  const { metafile } = await build({ ...common, entryPoints: [`lib/${entry}.ts`], format: 'esm' });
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

/** The licence of each package that a build took code from. */
function licences({ inputs }) {
  const folders = Object.keys(inputs).flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []);
  return [...new Set(folders)].map((folder) => {
    const { name, version, license } = JSON.parse(readFileSync(`${folder}/package.json`, 'utf8'));
    const file = readdirSync(folder).find((entry) => /^licen[cs]e/i.test(entry));
    // A package without such a file has the text in a comment at the top of its code.
    const code = Object.keys(inputs).find((path) => path.startsWith(`${folder}/`) && path.endsWith('.js'));
    const text = file
      ? readFileSync(`${folder}/${file}`, 'utf8')
      : /\/\*(.*?)\*\//s.exec(readFileSync(code, 'utf8'))[1];
    return `${name} ${version} (${license})\n\n${text.trim()}\n`;
  });
}

function notice(metafile) {
  const texts = licences(metafile);
  return texts.length > 0 ? `/*! threadtroupe (MIT) includes:\n\n${texts.join('\n')}*/\n` : '';
}

/** The inspector's server, with its page built in. Resolves to the text of the module. */
async function buildInspector() {
  const page = await build({
    entryPoints: ['lib/inspector/page/main.tsx', 'lib/inspector/page/style.css'],
    outdir: 'page',
    bundle: true,
    minify: true,
    lineLimit: 500,
    target: 'es2022',
    legalComments: 'none',
    metafile: true,
    write: false,
  });
  const textOf = (ending) => JSON.stringify(page.outputFiles.find(({ path }) => path.endsWith(ending)).text);
  await bundle('inspector.cjs', {
    entryPoints: ['lib/inspector/serve.ts'],
    define: { PAGE_SCRIPT: textOf('.js'), PAGE_STYLE: textOf('.css') },
    footer: { js: notice(page.metafile) },
  });
  return readFileSync('dist/inspector.cjs', 'utf8');
}

/** The form for bundlers, which workers/bundled.ts explains. Resolves to the key under which a thread keeps its copy. */
async function buildBundled(contents, inspector) {
  const { outputFiles, metafile } = await build({
    ...common,
    stdin: {
      contents: `${contents}
        export { runStoreThread } from './lib/store/store-main.ts';
        export { default as inspectorEntry } from './lib/inspector/entry.cts';
        export { default as entries } from './lib/shipping/thread-entry.cts';`,
      resolveDir: '.',
    },
    format: 'cjs',
    banner: { js: "'use strict';" },
    external: peers,
    ...compact,
  });
  const source = outputFiles[0].text;
  const key = JSON.stringify(`threadtroupe.library.${createHash('sha256').update(source).digest('hex').slice(0, 16)}`);
  await bundle('bundled.mjs', {
    entryPoints: ['workers/bundled.ts'],
    format: 'esm',
    define: { LIBRARY_SOURCE: JSON.stringify(source), LIBRARY_KEY: key, INSPECTOR_SOURCE: JSON.stringify(inspector) },
    footer: { js: notice(metafile) },
  });
  return key;
}

mkdirSync('dist', { recursive: true });
if (!process.argv.includes('--no-types')) buildTypes();

const contents = [...ENTRIES, 'thread/thread-main'].map((name) => `export * from './lib/${name}.ts';`).join('\n');
await bundle('core.cjs', { stdin: { contents, resolveDir: '.' } });
const key = await buildBundled(contents, await buildInspector());

await bundle('store.cjs', { entryPoints: ['workers/store.ts'] });

const leaveOutUnused = {
  name: 'leave-out-unused',
  setup: ({ onResolve }) =>
    onResolve({ filter: /^\..*\.js$/ }, ({ path, resolveDir, importer }) =>
      importer.endsWith('.ts')
        ? { path: resolve(resolveDir, path.replace(/\.js$/, '.ts')), sideEffects: false }
        : undefined,
    ),
};
// Each thread keeps this text on its heap. So it has no spaces, and is already the function that workers/agent.ts calls.
await bundle('thread.cjs', {
  ...compact,
  entryPoints: ['workers/library.ts'],
  plugins: [leaveOutUnused],
  banner: { js: "(function (module, require) { 'use strict';" },
  footer: { js: '});' },
});
await bundle('worker.cjs', { entryPoints: ['workers/agent.ts'], define: { LIBRARY_KEY: key } });

for (const entry of ENTRIES) {
  const names = await exportsOf(entry);
  const core = `globalThis[Symbol.for(${key})] ?? require('./core.cjs')`;
  write(`${entry}.cjs`, `const { ${names} } = ${core};\nmodule.exports = { ${names} };\n`);
  write(`${entry}.mjs`, `import entry from './${entry}.cjs';\nexport const { ${names} } = entry;\n`);
  write(`${entry}.bundled.mjs`, `import core from './bundled.mjs';\nexport const { ${names} } = core;\n`);
  for (const kind of ['cts', 'mts']) write(`${entry}.d.${kind}`, `export * from './types/${entry}.js';\n`);
}
