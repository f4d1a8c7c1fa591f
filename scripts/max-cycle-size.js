// An ESLint rule: no more than so many files may import each other in a cycle, types included.
import { existsSync, readFileSync } from 'node:fs';
import { basename, dirname, resolve } from 'node:path';
import ts from 'typescript';

const importsByFile = new Map();

function importsOf(file) {
  if (!importsByFile.has(file)) {
    const paths = ts
      .preProcessFile(readFileSync(file, 'utf8'))
      .importedFiles.filter(({ fileName }) => fileName.startsWith('.'))
      .map(({ fileName }) => resolve(dirname(file), fileName.replace(/js$/, 'ts')));
    importsByFile.set(file, paths.filter(existsSync));
  }
  return importsByFile.get(file);
}

function reachableFrom(file) {
  const found = new Set(importsOf(file));
  for (const next of found) for (const imported of importsOf(next)) found.add(imported);
  return found;
}

export const maxCycleSize = {
  meta: { type: 'problem', schema: [{ type: 'integer' }] },
  create: (context) => ({
    Program(node) {
      const { filename, options } = context;
      // An editor lints a file again when it has changed.
      importsByFile.delete(filename);
      const cycle = [...reachableFrom(filename)].filter((other) => reachableFrom(other).has(filename));
      if (cycle.length <= options[0]) return;
      const names = cycle.map((file) => basename(file)).join(', ');
      context.report({
        node,
        message: `${cycle.length} files import each other (${names}); depend on a narrow interface.`,
      });
    },
  }),
};
