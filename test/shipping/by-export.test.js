import { pathToFileURL } from 'node:url';
import t from 'tap';
import { realServer } from '../support/name-server.js';
import { Project } from '../support/project.js';

const { ns } = await realServer(t);
const project = new Project(t, {
  'agents.mjs': `
    import { Agent, Logger } from 'threadtroupe';
    export class Named extends Agent { who() { return 'named'; } }
    export default class extends Agent { who() { return 'default'; } }
    export class Keeper extends Logger { who() { return 'logger'; } }
    export class Clashing extends Agent { send() {} }
    export class Unrelated {}`,
  'agents.cjs': `
    const classes = { Named: class extends require('threadtroupe').Agent { who() { return 'commonjs'; } } };
    module.exports = classes;`,
  'empty.cjs': '',
}).withThreadtroupe();
const module = project.path('agents.mjs');

t.test('a class is found by its module and export', async (t) => {
  for (const [base, expected] of [
    [{ module, export: 'Named' }, 'named'],
    [{ module: pathToFileURL(module) }, 'default'],
    [{ module: pathToFileURL(module).href, export: 'Keeper' }, 'logger'],
    [{ module: project.path('agents.cjs'), export: 'Named' }, 'commonjs'],
  ]) {
    t.equal(await (await ns.runAgent({ base })).who(), expected);
  }
});

t.test('pools, children and restarts have it too', async (t) => {
  const base = { module, export: 'Named' };
  t.strictSame(await (await ns.runPool('pool', { base, size: 2 })).all.who(), ['named', 'named']);
  const agent = await ns.runAgent({ base, restart: true });
  await t.rejects(
    agent.executeFunction(() => process.exit(1)),
    { code: 'AGENT_DIED' },
  );
  t.equal(await agent.who(), 'named');
  t.equal(await agent.executeAsMethod(async (self, base) => (await self.ns.runAgent({ base })).who(), base), 'named');
});

t.test('a wrong one is refused with the remedy', async (t) => {
  for (const [base, code, message] of [
    [{}, 'INVALID_ARGUMENT', /base must be a class or \{ module, export \}/],
    ['Named', 'INVALID_ARGUMENT', /base must be a class or \{ module, export \}/],
    [{ module, exports: 'Named' }, 'INVALID_ARGUMENT', /unknown option 'exports'/],
    [{ module: 5 }, 'INVALID_ARGUMENT', /module must be a file URL or a path/],
    [{ module: project.path('gone.js') }, 'START_FAILED', /is not at .*gone\.js/],
    [{ module, export: 'Nameless' }, 'START_FAILED', /exports no class as 'Nameless'.*'Named'/],
    [{ module, export: 'Unrelated' }, 'START_FAILED', /not a class that extends Agent/],
    [{ module: project.path('empty.cjs'), export: 'Named' }, 'START_FAILED', /webpack exports nothing without/],
    [{ module, export: 'Clashing' }, /START_FAILED|INVALID_ARGUMENT/, /'send' is a member of Agent/],
  ]) {
    await t.rejects(ns.runAgent({ base }), { code, message });
  }
});
