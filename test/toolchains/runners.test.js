// One real installation: tap rebuilds itself for a project's plugins, and a runner's place tells where the project is.
import { readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ROOT } from '../support/processes.js';
import { manifest, pack, Project } from '../support/project.js';
import { application, checkOutcome, checkRun, IN_SOURCE } from './application.js';

const KEEP_OUTCOME = "writeFileSync('outcome.json', JSON.stringify(await scenario()))";
const IMPORTS = "import { writeFileSync } from 'node:fs'; import { scenario } from './src/scenario.js';";
const { tap, tsx, vitest } = manifest.devDependencies;

const project = new Project(t, {
  ...application(),
  'package.json': { type: 'module', devDependencies: { tap, tsx, vitest } },
  // Holds the tools to the versions that the checkout has.
  'package-lock.json': readFileSync(join(ROOT, 'package-lock.json'), 'utf8'),
  'tap.test.ts': `${IMPORTS} import t from 'tap'; ${KEEP_OUTCOME}; t.pass('ran');`,
  'vitest.test.ts': `${IMPORTS} import { test } from 'vitest'; test('runs', async () => ${KEEP_OUTCOME}, 0);`,
});
await project.install(await pack(t));

async function checkRunner(t, ...command) {
  project.write({ 'outcome.json': '{}' });
  await project.output(...command);
  checkOutcome(t, readFileSync(project.path('outcome.json'), 'utf8'), /\.fail \(.*src\/greeter\.ts\b/);
}

for (const command of ['npx tsx', 'node --import tsx']) {
  t.test(`agents run under ${command}, and get tsx only for a .ts module`, (t) =>
    checkRun(t, project, [...command.split(' '), 'src/main.ts'], IN_SOURCE),
  );
}

t.test('a context module may be TypeScript too', async (t) => {
  project.write({
    'context.ts': `
      export const capture = (): string => 'traced';
      export const run = (captured: unknown, action: () => unknown) => (Object.assign(globalThis, { captured }), action());`,
    'traced.ts': `
      import { runNameServer } from 'threadtroupe';
      const ns = await runNameServer({ context: new URL('context.ts', import.meta.url) });
      console.log(await (await ns.runAgent()).executeFunction(() => globalThis.captured));
      await ns.shutdown();`,
  });
  t.equal(await project.output('node', '--import', 'tsx', 'traced.ts'), 'traced\n');
});

t.test("agents run under tap, and get tap's loaders only for a .ts module", (t) =>
  checkRunner(t, 'npx', 'tap', '--disable-coverage', '--allow-empty-coverage', '--timeout=0', 'tap.test.ts'),
);

for (const pool of ['forks', 'threads']) {
  t.test(`agents run under Vitest's ${pool}`, (t) =>
    checkRunner(t, 'npx', 'vitest', 'run', `--pool=${pool}`, 'vitest.test.ts'),
  );
}

t.test('under Vitest without tsx, a module that needs a compiler gets the remedy', async (t) => {
  renameSync(project.path('node_modules/tsx'), project.path('tsx'));
  const { code, stderr } = await project.run('npx', 'vitest', 'run', 'vitest.test.ts');
  t.equal(code, 1);
  t.match(stderr, /src\/greeter\.ts.*npm install --save-dev tsx/);
});
