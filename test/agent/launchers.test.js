// `isMain` under a process manager's launcher. pm2 itself is tried in test/stacks.
import t from 'tap';
import { Project } from '../support/project.js';

t.test('the launched script is the main one, but not in a child process that imports it', async (t) => {
  const project = new Project(t, {
    'launcher.mjs': `await import(process.env.pm_exec_path);`,
    'child.mjs': `import './app.mjs';`,
    'other.mjs': `import { isMain } from 'threadtroupe'; console.log('other', isMain(import.meta));`,
    'app.mjs': `
      import { execFileSync } from 'node:child_process';
      import { isMain } from 'threadtroupe';
      import './other.mjs';
      console.log('app', isMain(import.meta));
      if (process.argv[1].endsWith('launcher.mjs')) execFileSync(process.execPath, ['child.mjs'], { stdio: 'inherit' });`,
  }).withThreadtroupe();
  project.env.pm_exec_path = project.path('app.mjs');
  t.equal(await project.output('node', 'launcher.mjs'), 'other false\napp true\nother false\napp false\n');
});
