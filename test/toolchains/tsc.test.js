import t from 'tap';
import { binPath, Project } from '../support/project.js';
import { application, checkRun, IN_SOURCE } from './application.js';

const compile = (project) => project.output(binPath('tsc'), '--outDir', 'out', '--sourceMap', '--skipLibCheck');
const create = (t, files) => new Project(t, files).withThreadtroupe().borrow('@types/node');

t.test('an application compiled to ES modules runs, and its source maps work in threads', async (t) => {
  const project = create(t, application());
  await compile(project);
  await checkRun(t, project, ['node', '--enable-source-maps', 'out/main.js'], IN_SOURCE);
});

t.test('an application compiled to CommonJS runs', async (t) => {
  const files = application((text) => text.replace('import.meta.url', '__filename').replace('import.meta', 'module'));
  const project = create(t, { ...files, 'package.json': { type: 'commonjs' } });
  await compile(project);
  await checkRun(t, project, ['node', 'out/main.js'], /Greeter\.fail \(.*out\/greeter\.js:/);
});
