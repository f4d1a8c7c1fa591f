import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createConnection } from 'node:net';
import { join } from 'node:path';
import { createServer } from 'node:tls';
import t from 'tap';
import { clusterMembers, joinWith } from '../support/cluster.js';
import { range } from '../support/data.js';
import { rejection } from '../support/errors.js';
import { waitForLog } from '../support/name-server.js';
import { startNats, startNatsCluster } from '../support/nats-server.js';
import { needProgram } from '../support/programs.js';
import { startTcpProxy } from '../support/tcp-proxy.js';
import { eventually } from '../support/waiting.js';

const openssl = needProgram('openssl');
const folder = t.testdir();

/** A self-signed certificate for that name: the server's `config`, and the client's `tls` option. */
function certificate(name) {
  const [caFile, key] = ['crt', 'key'].map((ending) => join(folder, `${name.replace(':', '-')}.${ending}`));
  const args = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -addext'.split(' ');
  execFileSync(openssl.command, [...args, `subjectAltName=${name}`, '-out', caFile, '-keyout', key], {
    env: openssl.env,
    stdio: 'ignore',
  });
  return { config: `${LOGIN}\ntls { cert_file: "${caFile}", key_file: "${key}", timeout: 30 }`, tls: { caFile }, key };
}

const credentials = { user: 'shop', pass: 'pa55word' };
const LOGIN = `authorization { user: ${credentials.user}, password: ${credentials.pass}, timeout: 30 }`;
const [byName, byAddress] = ['DNS:localhost', 'IP:127.0.0.1'].map(certificate);
const [plain, named, numbered] = await Promise.all(
  [LOGIN, byName.config, byAddress.config].map((config) => startNats(t, { config })),
);
const recordingProxy = (t, { url }) => startTcpProxy(t, url, { records: true });
const local = (host) => host.replace('127.0.0.1', 'localhost');
const NO_TLS = /does not support 'tls'/;
t.jobs = 3;

t.test('a tls:// server without TLS is refused, and sent nothing', async (t) => {
  const tcpProxy = await recordingProxy(t, plain);
  for (const nats of [
    { servers: `tls://${tcpProxy.host}`, ...credentials },
    { servers: `TLS://shop:pa55word@${local(tcpProxy.host)}` },
    { servers: `tls://${tcpProxy.host}`, authenticator: async () => credentials },
  ]) {
    t.match(await rejection(joinWith(t, nats)), { code: 'START_FAILED', message: NO_TLS });
  }
  t.match(await rejection(joinWith(t, { servers: `tls://${tcpProxy.host}`, tls: null })), { code: 'INVALID_ARGUMENT' });
  t.strictSame([tcpProxy.connections, tcpProxy.sent], [3, '']);
});

t.test('a server with TLS works, by name and by address, and nothing crosses in clear', async (t) => {
  for (const [server, { tls }, hostOf] of [
    [named, byName, local],
    [numbered, byAddress, String],
  ]) {
    const tcpProxy = await recordingProxy(t, server);
    const { join, spawn } = clusterMembers(t, {
      nats: { servers: `tls://${hostOf(tcpProxy.host)}`, tls, ...credentials },
    });
    const [{ ns, seen }, far] = await Promise.all([join(), spawn()]);
    await far.run(async ({ ns }) => (await ns.runAgent('far')).exportMethod('isRunning'));
    tcpProxy.cut();
    tcpProxy.restore();
    await waitForLog(seen, /NATS is back/);
    t.equal(await ns.service('far').isRunning(), true);
    t.notMatch(tcpProxy.sent, /pa55word|CONNECT|threadtroupe/);
  }
});

t.test('a server with TLS that goes silent while much is being sent is left', async (t) => {
  const tcpProxy = await startTcpProxy(t, numbered.url);
  const nats = { servers: [tcpProxy.host, numbered.url], noRandomize: true, tls: byAddress.tls, ...credentials };
  const { join, spawn } = clusterMembers(t, { nats: { ...nats, servers: numbered.url }, namespace: 'silent' });
  const [{ ns, seen }, far] = await Promise.all([join({ nats }), spawn()]);
  await ns.host.connect(await far.run(({ ns }) => ns.host.bind('REP', { handler: (text) => text.length })), {
    alias: 'ask',
  });
  tcpProxy.freeze();
  const asked = range(8).map(() => ns.host.sendRecv('ask', 'x'.repeat(900_000), { timeout: '60s' }));
  t.strictSame(await Promise.all(asked), Array(8).fill(900_000));
  t.match(seen.log, [{ message: /down/ }, { message: /back/ }]);
});

t.test('a certificate that is not trusted, or is for another name, is refused', async (t) => {
  const refusal = async (servers, tls) => (await rejection(joinWith(t, { servers, tls, ...credentials }))).message;
  t.match(await refusal(local(named.url.replace('nats', 'tls'))), /self-signed/);
  t.match(await refusal(local(named.url)), /self-signed/, 'also when TLS was only offered');
  t.match(await refusal(local(numbered.url), byAddress.tls), /does not match/);
  t.match(await refusal(numbered.url, { ...byAddress.tls, servername: 'other.test' }), /does not match/);
});

t.test('in a mixed list, a server without TLS is sent nothing, at the start or later', async (t) => {
  const [open, secure] = await Promise.all([recordingProxy(t, plain), recordingProxy(t, numbered)]);
  const servers = `nats://${open.host},tls://${secure.host}`;
  const { seen } = await joinWith(t, { servers, noRandomize: true, tls: byAddress.tls, ...credentials });
  secure.cut();
  await waitForLog(seen, NO_TLS);
  secure.restore();
  await waitForLog(seen, /NATS is back/);
  secure.cut();
  t.match(await rejection(joinWith(t, { servers, ...credentials })), { message: NO_TLS }, 'also with no tls option');
  t.equal(open.sent, '');
});

t.test('a server that another told of needs TLS too, and the certificate of the name that was given', async (t) => {
  const [open, secure] = await Promise.all([recordingProxy(t, plain), recordingProxy(t, named)]);
  const advertising = ({ host }) => `${byName.config}\nclient_advertise: "${host}"`;
  const entry = await startTcpProxy(t, named.url);
  const [first] = await startNatsCluster(t, [entry, open, secure].map(advertising));
  const tcpProxy = await startTcpProxy(t, first.url);
  const { ns, seen } = await joinWith(t, { servers: `tls://${local(tcpProxy.host)}`, tls: byName.tls, ...credentials });
  await ns.runAgent();
  for (const each of [entry, secure, tcpProxy]) each.cut();
  await waitForLog(seen, NO_TLS);
  secure.restore();
  await waitForLog(seen, /NATS is back/);
  t.strictSame([open.sent, secure.sockets.size], ['', 2]);
});

t.test('a handshake that comes first works', async (t) => {
  // nats-server 2.9 cannot begin with TLS, so a proxy does that, and says so in the greeting.
  const files = { cert: readFileSync(byName.tls.caFile), key: readFileSync(byName.key) };
  const proxy = createServer(files, (near) => {
    const far = createConnection(Number(new URL(plain.url).port), '127.0.0.1');
    for (const socket of [near, far]) socket.on('error', () => {}).on('close', () => (near.destroy(), far.destroy()));
    far.once(
      'data',
      (info) => (near.write(String(info).replace('{', '{"tls_required":true,')), near.pipe(far).pipe(near)),
    );
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => void proxy.close());
  const tls = { ...byName.tls, handshakeFirst: true };
  const { ns } = await joinWith(t, { servers: `tls://localhost:${proxy.address().port}`, tls, ...credentials });
  t.strictSame(await ns.agents(), []);
});

t.test('a server that never answers a handshake which comes first is left no socket', async (t) => {
  const tcpProxy = await startTcpProxy(t, plain.url);
  tcpProxy.stall();
  const failure = rejection(
    joinWith(t, { servers: `tls://${tcpProxy.host}`, tls: { handshakeFirst: true }, timeout: 1000 }),
  );
  await eventually(() => tcpProxy.sockets.size === 1);
  t.match(await failure, { code: 'START_FAILED', message: /timeout/ });
  await eventually(() => tcpProxy.sockets.size === 0);
});
