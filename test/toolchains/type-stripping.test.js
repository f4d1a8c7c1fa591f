// CI runs this file on a Node that strips types, and on one that does not.
import t from 'tap';
import { Project } from '../support/project.js';
import { application, checkRun, IN_SOURCE } from './application.js';

const HOST = `
  import { Agent, runNameServer } from 'threadtroupe';
  const ns = await runNameServer();
  const start = ns.runAgent('a', { base: class Greeter extends Agent { static module = 'src/greeter.ts' } });
  console.log(await start.then((agent) => agent.hello('Bob').then(({ text }) => text), (error) => error.message));
  await ns.shutdown();`;

if (process.features.typescript) {
  t.test("an application runs under Node's own type stripping", async (t) => {
    const files = application((text) => text.replaceAll(".js';", ".ts';"));
    await checkRun(t, new Project(t, files).withThreadtroupe(), ['node', 'src/main.ts'], IN_SOURCE);
  });
}

// These import './words.js' for words.ts, which takes a compiler on any Node.
t.test('a .ts module that Node cannot load alone gets its path and the remedy, which works', async (t) => {
  const project = new Project(t, { ...application(), 'host.js': HOST }).withThreadtroupe();
  const message = await project.output('node', 'host.js');
  t.match(message, project.path('src/greeter.ts'));
  t.match(message, 'npm install --save-dev tsx');

  project.borrow('tsx');
  // A Node that strips no types turns to tsx unasked.
  const flags = process.features.typescript ? ['--import', 'tsx'] : [];
  t.equal(await project.output('node', ...flags, 'host.js'), 'Hello, Bob!\n');
});

t.test('under Jest, a .ts file that is an ES module gets tsx, whether or not Node strips types', async (t) => {
  const project = new Project(t, { ...application(), 'host.js': HOST }).withThreadtroupe().borrow('tsx');
  project.env.JEST_WORKER_ID = '1';
  t.equal(await project.output('node', 'host.js'), 'Hello, Bob!\n');
});
