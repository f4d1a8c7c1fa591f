// A short program that uses an installed package, and the check of what it prints.
const STEPS = `
  const ns = await runNameServer();
  const alice = await ns.runAgent('Alice');
  const bob = await ns.runAgent('Bob');
  const address = await alice.bind('PUSH', { alias: 'main' });
  await bob.connect(address, { handler: (agent, message) => agent.logInfo(\`Received: \${message}\`) });
  await alice.send('main', 'Hello, Bob!');
  await ns.shutdown();`;

/** Checks that the first program runs in a project that has installed the package. */
export async function checkFirstProgram(t, project) {
  const programs = {
    'first.mjs': `import { runNameServer } from 'threadtroupe'; ${STEPS}`,
    'first.cjs': `const { runNameServer } = require('threadtroupe'); (async () => { ${STEPS} })();`,
  };
  project.write(programs);
  for (const file of Object.keys(programs)) {
    const { stdout, ...ending } = await project.run('node', file);
    t.strictSame(ending, { code: 0, stderr: '' }, file);
    t.match(stdout, /^INFO .*Bob.*Received: Hello, Bob!\n$/, file);
  }
}
