import { readFileSync } from 'node:fs';
import { Kvm } from '@nats-io/kv';
import { connect } from '@nats-io/transport-node';
import t from 'tap';
import { connectNameServer, runNameServer } from 'threadtroupe';
import { natsServer } from '../support/cluster.js';
import { rejection } from '../support/errors.js';
import { launch, linesOf } from '../support/processes.js';
import { Project } from '../support/project.js';

const { url: servers } = await natsServer(t, {
  config:
    'accounts { FULL { jetstream: enabled, users: [{ user: full, password: full }] }, PLAIN { users: [{ user: plain, password: plain }] } }',
});

t.test('options that make no sense are refused by name', async (t) => {
  const invalid = (message) => ({ code: 'INVALID_ARGUMENT', message });
  t.match(await rejection(runNameServer({ namespace: 'a' })), invalid(/need the nats option/));
  t.match(await rejection(runNameServer({ nats: {} })), invalid(/servers/));
  t.match(await rejection(connectNameServer({})), invalid(/needs the nats option/));
  t.match(await rejection(connectNameServer({ remoteControl: true })), invalid(/unknown option 'remoteControl'/));
});

t.test('without JetStream, the start fails and says what is needed', async (t) => {
  const error = await rejection(runNameServer({ nats: { servers, user: 'plain', pass: 'plain' } }));
  t.match(error, { code: 'START_FAILED', message: /nats-server -js/ });
});

t.test('a bucket in which leases would never end is refused', async (t) => {
  const nats = { servers, user: 'full', pass: 'full' };
  const connection = await connect(nats);
  await new Kvm(connection).create('threadtroupe_names_default');
  await connection.close();
  t.match(await rejection(runNameServer({ nats })), { code: 'START_FAILED', message: /The bucket .* needs a ttl/ });
});

t.test('without the NATS packages the rest works, and the nats option gives the install command', async (t) => {
  const cwd = new Project(t).withThreadtroupe().folder;
  const script = `
    const { runNameServer } = require('threadtroupe');
    runNameServer().then((ns) => ns.shutdown());
    runNameServer({ nats: { servers: process.argv[1] } }).catch(({ code, message }) => console.log(code, message));`;
  const lines = await linesOf(t, launch(t, process.execPath, ['-e', script, servers], { cwd }));
  t.match(lines, [/^NOT_FOUND .*npm install @nats-io\/transport-node@~3.4 @nats-io\/kv@~3.4$/]);
});

t.test('the types of the package do not need the NATS packages', async (t) => {
  const seen = new Set([new URL('../../dist/types/index.d.ts', import.meta.url).href]);
  for (const file of seen) {
    for (const [, path] of readFileSync(new URL(file), 'utf8').matchAll(/(?:from |import\()['"](.*?)['"]/g)) {
      if (path.startsWith('@nats-io')) t.fail(`${file} imports ${path}`);
      if (path.startsWith('.')) seen.add(new URL(path.replace(/\.js$/, '.d.ts'), file).href);
    }
  }
  t.ok([...seen].some((file) => file.endsWith('nats/options.d.ts')));
});
