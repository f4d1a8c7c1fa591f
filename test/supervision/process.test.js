import t from 'tap';
import { runNameServer } from 'threadtroupe';
import { launchScript, runNode } from '../support/processes.js';

/** Sends the signal each time that the service has printed the next of `cues`. */
async function signalled(t, mode, signal, cues = ['ready']) {
  const { child, printed, ended } = launchScript(t, 'test/fixtures/service.js', [mode]);
  for (const cue of cues) {
    await printed(new RegExp(cue));
    child.kill(signal);
  }
  return ended;
}

for (const signal of ['SIGINT', 'SIGTERM']) {
  t.test(`with signals, ${signal} shuts down in order and the process exits by itself`, async (t) => {
    const stdout = 'ready\nstopping\nshutdown\n';
    t.same(await signalled(t, 'signals', signal), { code: 0, signal: null, stdout, stderr: '' });
  });
}

t.test('a second signal ends the process at once', async (t) => {
  const end = await signalled(t, 'stubborn', 'SIGINT', ['ready', 'stopping']);
  t.same(end, { code: null, signal: 'SIGINT', stdout: 'ready\nstopping\n', stderr: '' });
});

t.test('by default no signal is handled', async (t) => {
  t.same(await signalled(t, 'default', 'SIGTERM'), { code: null, signal: 'SIGTERM', stdout: 'ready\n', stderr: '' });
});

t.test('a shutdown removes the handlers', async (t) => {
  const handlers = () => process.listenerCount('SIGINT') + process.listenerCount('SIGTERM');
  const before = handlers();
  const ns = await runNameServer({ signals: true });
  t.equal(handlers(), before + 2);
  await ns.shutdown();
  t.equal(handlers(), before);
});

t.test("a host's heap flag that overrides resourceLimits earns a warning", async (t) => {
  const flag = '--max-old-space-size=500';
  for (const [flags, env] of [[[flag]], [[], { NODE_OPTIONS: flag }]]) {
    t.match(await runNode([...flags, 'heap-limit.js'], { env }), {
      code: 0,
      stderr: /WARNING.*limited.*--max-old-space-size overrides/,
    });
  }
  const young = await runNode(['--max-semi-space-size=64', 'heap-limit.js']);
  t.match(young.stderr, /WARNING.*limited.*--max-semi-space-size overrides/);
  t.equal((await runNode(['heap-limit.js'])).stderr, '');
});
