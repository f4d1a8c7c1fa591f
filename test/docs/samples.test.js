import { join } from 'node:path';
import t from 'tap';
import ts from 'typescript';
import { ROOT } from '../support/processes.js';
import { pages, parse } from './pages.js';

/** What a sample may use without setting it up. */
const GIVEN = `
  declare const ns: import('threadtroupe').NameServer;
  declare const alice: import('threadtroupe').AgentProxy;
  declare const bob: import('threadtroupe').AgentProxy;
  declare const address: import('threadtroupe').Address;`;

const { options } = ts.convertCompilerOptionsFromJson(
  {
    strict: true,
    module: 'nodenext',
    target: 'es2022',
    lib: ['es2024', 'esnext.disposable'],
    types: ['node'],
    typeRoots: ['node_modules/@types'],
  },
  ROOT,
);

/** Each sample is a module beside its page, in memory only, with its code on the lines that it has there. */
function samplesOf({ path, blocks }) {
  return blocks
    .filter(({ language }) => language === 'ts' || language === 'typescript')
    .map(({ line, code }) => ({ file: join(ROOT, `${path}.${line}.mts`), text: '\n'.repeat(line - 1) + code }));
}

/** Compiles the pages' samples as one program. Gives a function that lists the errors of a page. */
function compile(all) {
  const given = { file: join(ROOT, 'docs/given.d.ts'), text: GIVEN };
  const texts = new Map([given, ...all.flatMap(samplesOf)].map(({ file, text }) => [file, text]));
  const host = ts.createCompilerHost(options);
  host.readFile = (file) => texts.get(file) ?? ts.sys.readFile(file);
  const program = ts.createProgram([...texts.keys()], options, host);
  const errorsIn = (path, file) => {
    const source = program.getSourceFile(file);
    return [...program.getSyntacticDiagnostics(source), ...program.getSemanticDiagnostics(source)].map((error) => {
      const { line } = source.getLineAndCharacterOfPosition(error.start);
      return `${path}:${line + 1}: ${ts.flattenDiagnosticMessageText(error.messageText, ' ')}`;
    });
  };
  // A declaration that does not compile would be `any`, and let every use of it pass.
  t.strictSame(errorsIn('GIVEN', given.file), [], 'what is given compiles');
  return (page) => samplesOf(page).flatMap(({ file }) => errorsIn(page.path, file));
}

const faulty = { path: 'docs/faulty.md', ...parse('# Title\n\n```ts\nawait alice.ping();\nns.nothing();\n```\n') };
const errorsOf = compile([faulty, ...pages]);

t.match(errorsOf(faulty).join('\n'), /^docs\/faulty\.md:5: .*'nothing'.*$/, 'an error is named by page and line');

for (const page of pages.filter((page) => samplesOf(page).length > 0)) {
  t.strictSame(errorsOf(page), [], `the samples of ${page.path} compile`);
}
