import { readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import ts from 'typescript';

const folder = fileURLToPath(new URL('.', import.meta.url));
const names = readdirSync(folder).filter((name) => name.endsWith('.ts') && name !== 'support.ts');

// As an application compiles: against the published declarations, with none of this project's settings.
const settings = {
  strict: true,
  noEmit: true,
  skipLibCheck: true,
  target: 'es2022',
  module: 'nodenext',
  lib: ['es2022', 'esnext.disposable'],
  types: ['node'],
};
const { options } = ts.convertCompilerOptionsFromJson(settings, folder);
const host = ts.createCompilerHost(options);
const program = ts.createProgram(
  names.map((name) => folder + name),
  options,
  host,
);

for (const name of names) {
  t.test(`${name} compiles, except where it expects an error`, async (t) => {
    t.equal(ts.formatDiagnostics(ts.getPreEmitDiagnostics(program, program.getSourceFile(folder + name)), host), '');
  });
}
