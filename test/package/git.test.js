import { pathToFileURL } from 'node:url';
import t from 'tap';
import { manifest, Project } from '../support/project.js';
import { checkFirstProgram } from './first-program.js';
import { checkService } from './service-program.js';

// npm installs every development dependency before it builds. Those that the build does not use only take time.
const forBuild = ([name]) => /^(esbuild$|typescript$|zeromq$|preact$|uplot$|@dagrejs\/|@types\/|@nats-io\/)/.test(name);
const devDependencies = Object.fromEntries(Object.entries(manifest.devDependencies).filter(forBuild));

t.test('the package builds itself when it is installed from a git URL', async (t) => {
  const repository = new Project(t).copyCheckout().write({ 'package.json': { ...manifest, devDependencies } });
  const settings = ['user.name=test', 'user.email=test@localhost', 'commit.gpgsign=false'].flatMap((s) => ['-c', s]);
  for (const command of ['init', 'add .', 'commit --message=Test']) {
    await repository.output('git', ...settings, ...command.split(' '));
  }
  const project = new Project(t, { 'package.json': {} });
  await project.install(`git+${pathToFileURL(repository.folder)}`);
  await checkFirstProgram(t, project);
  await checkService(t, project);
});
