import { readFileSync } from 'node:fs';
import { nkeys } from '@nats-io/transport-node';
import t from 'tap';
import { natsServer } from '../support/cluster.js';
import { launch, linesOf } from '../support/processes.js';
import { Project } from '../support/project.js';
import { startTcpProxy } from '../support/tcp-proxy.js';

const key = nkeys.createUser();
const users = `[{ user: shop, password: pa55word }, { nkey: ${key.getPublicKey()} }]`;
const { url } = await natsServer(t, { config: `authorization { timeout: 30, users: ${users} }` });
const program = readFileSync(new URL('../fixtures/authenticator-program.js', import.meta.url), 'utf8');
t.jobs = 2;

for (const [version, signing] of [
  ['3.4', /^START_FAILED.*signs the nonce needs .* 3\.5/],
  ['3.5', /^joined$/],
]) {
  t.test(`an async authenticator on client ${version}`, async (t) => {
    const project = new Project(t, { 'package.json': {}, 'program.mjs': program });
    await project.install(`@nats-io/transport-node@~${version}`, '@nats-io/kv@~3.4');
    project.withThreadtroupe();
    const tcpProxy = await startTcpProxy(t, url);
    const args = ['program.mjs', tcpProxy.host, Buffer.from(key.getSeed()).toString()];
    const run = launch(t, process.execPath, args, { cwd: project.folder });
    await run.printed(/cut the connection/);
    tcpProxy.cut();
    tcpProxy.restore();
    const outcomes = JSON.parse((await linesOf(t, run)).at(-1));
    t.match(outcomes, { fetched: /^joined$/, signing, signingAtOnce: /^joined$/ });
    t.match(
      outcomes,
      { again: /^joined$/, errors: { length: 1, 0: /vault is sealed/ } },
      'one that fails is asked again',
    );
    t.match(outcomes, { failing: /^START_FAILED.*no login today/, hanging: /^START_FAILED.*time/ });
    t.equal(outcomes.connections, 1, 'its own connection is left alone');
  });
}
