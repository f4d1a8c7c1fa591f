import { pathToFileURL } from 'node:url';
import t from 'tap';
import { checkFirstProgram } from './first-program.js';
import { Project } from './project.js';

t.test('the package builds itself when it is installed from a git URL', async (t) => {
  const repository = new Project(t).copyCheckout();
  const settings = ['user.name=test', 'user.email=test@localhost', 'commit.gpgsign=false'].flatMap((s) => ['-c', s]);
  for (const command of ['init', 'add .', 'commit --message=Test']) {
    await repository.output('git', ...settings, ...command.split(' '));
  }
  const project = new Project(t, { 'package.json': {} });
  await project.install(`git+${pathToFileURL(repository.folder)}`);
  await checkFirstProgram(t, project);
});
