import { join } from 'node:path';
import t from 'tap';
import ts from 'typescript';
import { ROOT } from '../support/processes.js';

const entries = ['index', 'testing'].map((name) => join(ROOT, `dist/${name}.d.mts`));
const program = ts.createProgram(entries, { module: ts.ModuleKind.NodeNext, strict: true, types: ['node'] });
const checker = program.getTypeChecker();

const isOurs = ({ declarations = [] }) =>
  declarations.some((node) => node.getSourceFile().fileName.startsWith(join(ROOT, 'dist')));

/** An export and its members, inherited ones too, by the names that a user would look them up under. */
function* publicSymbols(alias) {
  const symbol = checker.getAliasedSymbol(alias);
  yield [alias.name, symbol];
  for (const member of checker.getDeclaredTypeOfSymbol(symbol).getProperties()) {
    if (isOurs(member) && !member.name.startsWith('#')) yield [`${alias.name}.${member.name}`, member];
  }
}

for (const entry of entries) {
  const exported = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entry)));
  const symbols = exported.flatMap((alias) => [...publicSymbols(alias)]);
  const bare = symbols.filter(([, symbol]) => symbol.getDocumentationComment(checker).length === 0);
  t.ok(symbols.length > exported.length, 'members are found');
  t.strictSame(
    bare.map(([name]) => name),
    [],
    'an editor has a doc comment to show for each export and member',
  );
}
