import t from 'tap';
import { sharedInts } from '../support/data.js';
import { rejection } from '../support/errors.js';
import { realServer } from '../support/name-server.js';
import { linesOf, runProgram } from '../support/processes.js';

const output = (t, main) => linesOf(t, { ended: runProgram(main) });

t.test("an agent has the program's arguments, but not its script", async (t) => {
  const lines = await output(t, async ({ runNameServer }) => {
    process.argv.push('main.js', '--port', '80');
    const ns = await runNameServer();
    const agent = await ns.runAgent();
    console.log(await agent.executeFunction(() => [process.argv[1] === 'main.js', ...process.argv.slice(2)].join()));
    await ns.shutdown();
  });
  t.same(lines, ['false,--port,80']);
});

t.test('exit listeners run once at a shutdown, after onStop, and can print', async (t) => {
  const lines = await output(t, async ({ runNameServer }) => {
    const ns = await runNameServer();
    const agent = await ns.runAgent();
    await agent.setMethod({ onStop: () => console.log('onStop') });
    await agent.executeFunction(() => void process.on('exit', (code) => console.log(`exit ${code}`)));
    await ns.shutdown();
    console.log((await agent.exited).reason);
  });
  t.same(lines, ['onStop', 'exit 0', 'shutdown']);
});

t.test('an exit listener that throws is reported, and is no crash', async (t) => {
  const { ns, seen } = await realServer(t);
  const agent = await ns.runAgent('a');
  await agent.executeFunction(() => void process.prependListener('exit', () => JSON.parse('{')));
  await agent.shutdown();
  t.match(seen, { exit: [{ reason: 'shutdown' }], agentError: [{ source: /exit/, error: { name: 'SyntaxError' } }] });
  t.same(seen.log, []);
});

t.test('an exit listener that never returns does not outlast the timeout', async (t) => {
  const { ns } = await realServer(t);
  const agent = await ns.runAgent('a');
  const began = sharedInts();
  const listen = (flag) =>
    void process.prependListener('exit', () => {
      for (;;) Atomics.store(flag, 0, 1);
    });
  await agent.executeFunction(listen, began);
  await agent.shutdown({ timeout: 2000 });
  t.same([began[0], await ns.agents()], [1, []]);
});

t.test("console output has colours where the host's stream is a terminal", async (t) => {
  const lines = await output(t, async ({ runNameServer }) => {
    const ns = await runNameServer();
    const piped = await ns.runAgent();
    await piped.executeFunction(() => console.log(1));
    Object.assign(process.stdout, { isTTY: true, columns: 70, getColorDepth: () => 8 });
    const shown = await ns.runAgent({ env: {} });
    await shown.executeFunction(() => {
      process.stdout.clearLine(0);
      console.log(process.stdout.columns, String(process.stdout.hasColors(256)), String(process.stderr.isTTY));
    });
    await ns.shutdown();
  });
  t.same(lines, ['1', '\x1b[2K\x1b[33m70\x1b[39m true undefined']);
});

for (const ending of ['shutdown', 'kill']) {
  t.test(`a child process that is left at a ${ending} is named, and one that has ended is not`, async (t) => {
    const { ns, seen } = await realServer(t);
    const agent = await ns.runAgent('a');
    const pid = await agent.executeFunction(async () => {
      const [{ spawn }, { once }] = [await import('node:child_process'), await import('node:events')];
      await once(spawn(process.execPath, ['--version']), 'exit');
      await once(spawn('no-such-program'), 'error');
      return spawn(process.execPath, ['-e', 'setTimeout(() => {}, 60_000)'], { stdio: 'ignore' }).pid;
    });
    t.teardown(() => process.kill(pid));
    await agent[ending]();
    const message = new RegExp(`processes: ${pid} \\('[^']+'\\)\\. .*onStop`);
    t.match(seen.log, { length: 1, 0: { agent: 'a', level: 'warning', message } });
  });
}

t.test('a native addon that does not register itself in the thread gets a hint', async (t) => {
  const { ns } = await realServer(t);
  const agent = await ns.runAgent('a');
  const load = (file) => rejection(agent.executeFunction((path) => process.dlopen({ exports: {} }, path), file));
  // To Node, any library that is already loaded looks like an addon that registered once, in another thread.
  const library = process.report.getReport().sharedObjects.find((path) => /libc\+\+|libstdc\+\+|libm\./.test(path));
  t.match(await load(library), { code: 'ERR_DLOPEN_FAILED', message: /self-register.*worker thread.*Node-API/ });
  t.notMatch((await load('missing.node')).message, /worker thread/);
});

for (const route of ['throw', 'rejection', 'listener']) {
  t.test(`a crash by a ${route} is reported even if its causes form a loop`, async (t) => {
    const { ns } = await realServer(t);
    const agent = await ns.runAgent('a');
    await agent.oneway.executeFunction((route) => {
      const error = new Error('outer');
      error.cause = new Error('inner', { cause: error });
      const raise = () => {
        throw error;
      };
      if (route === 'listener') process.on('uncaughtException', raise);
      setImmediate(route === 'rejection' ? () => Promise.reject(error) : raise);
    }, route);
    const { reason, error } = await agent.exited;
    t.same([reason, error.message, error.cause.message], ['crashed', 'outer', 'inner']);
    t.equal(error.cause.cause, error);
  });
}

t.test("an uncaught error that the agent's own listener takes is no crash", async (t) => {
  const { ns } = await realServer(t);
  const agent = await ns.runAgent('a');
  const taken = await agent.executeFunction(() => {
    setTimeout(() => JSON.parse('{'));
    return new Promise((resolve) => process.on('uncaughtException', ({ name }) => resolve(name)));
  });
  await agent.shutdown();
  t.same([taken, (await agent.exited).reason], ['SyntaxError', 'shutdown']);
});
