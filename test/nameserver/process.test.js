import t from 'tap';
import { range } from '../support/data.js';
import { runNode, runProgram } from '../support/processes.js';

const quietly = (stdout) => ({ code: 0, signal: null, stdout, stderr: '' });

t.test('the first program prints its message and exits by itself', async (t) => {
  const { stdout, ...rest } = await runProgram(async ({ runNameServer }) => {
    const ns = await runNameServer();
    const alice = await ns.runAgent('Alice');
    const bob = await ns.runAgent('Bob');
    const address = await alice.bind('PUSH', { alias: 'main' });
    await bob.connect(address, { handler: (agent, message) => agent.logInfo(`Received: ${message}`) });
    await alice.send('main', 'Hello, Bob!');
    await ns.shutdown();
  });
  t.match(stdout, /^INFO .*Bob.*Received: Hello, Bob!\n$/);
  t.strictSame({ ...rest, stdout: '' }, quietly(''));
});

t.test('timers, subscriptions and timeouts do not keep the process alive after a shutdown', async (t) => {
  const ended = await runProgram(async ({ runNameServer, Recorder }) => {
    const ns = await runNameServer({ linger: -1 });
    const agent = await ns.runAgent('a', { base: Recorder });
    await agent.cron('* * * * * *', 'take');
    await agent.executeFunction(() => void setInterval(() => {}, 1000));
    await agent.connect(await ns.host.bind('PUB'), { handler: 'record' });
    await ns.host.connect(await agent.bind('PUB'), { handler: () => {} });
    await ns.host.sendRecv(await ns.host.connect(await agent.bind('REP', { handler: 'echo' })), 1, { timeout: '1h' });
    await agent.with({ timeout: '1h' }).echo(1);
    await ns.shutdown({ timeout: '1h' });
    await agent
      .with({ timeout: '1h' })
      .echo(1)
      .catch(() => {});
  });
  t.strictSame(ended, quietly(''));
});

t.test('a name server that has no agents left does not keep the process alive', async (t) => {
  const ended = await runProgram(async ({ runNameServer }) => {
    const ns = await runNameServer();
    const agent = await ns.runAgent('a');
    await agent.ping();
    await agent.shutdown();
  });
  t.strictSame(ended, quietly(''));
});

for (const end of ['shutdown', 'throw', 'exit']) {
  t.test(`what an agent logs and prints just before its ${end} all comes out, in order`, async (t) => {
    const main = async ({ runNameServer }) => {
      const ns = await runNameServer({ log: ({ level, message }) => level === 'info' && console.log(message) });
      const agent = await ns.runAgent('a');
      await agent.oneway.executeAsMethod((self, how) => {
        for (let line = 0; line < 300; line += 3) {
          self.logInfo(`${line}`);
          console.log(`${line + 1}`);
          process.stdout.write(`${line + 2}\n`);
        }
        if (how === 'exit') process.exit(1);
        return how === 'throw' ? process.nextTick(JSON.parse, '{') : self.shutdown();
      }, process.env.END);
      await agent.exited;
      await ns.shutdown();
    };
    t.strictSame(await runProgram(main, { env: { END: end } }), quietly(`${range(300).join('\n')}\n`));
  });
}

t.test('agents start under V8 and process-wide flags and a preload, with and without env', async (t) => {
  const main = async ({ runNameServer, Recorder }) => {
    const ns = await runNameServer();
    for (const env of [undefined, { ONLY: 'this' }]) {
      const agent = await ns.runAgent(undefined, { base: Recorder, env });
      console.log(await agent.executeFunction(() => globalThis.preloaded));
    }
    await ns.shutdown();
  };
  const flags = ['--max-old-space-size=300', '--expose-gc', '--title=host', '--require=./mark-preloaded.cjs'];
  t.strictSame(await runProgram(main, { flags }), quietly('true\ntrue\n'));
  t.strictSame(await runProgram(main, { env: { NODE_OPTIONS: flags.join(' ') } }), quietly('true\ntrue\n'));
});

t.test('isMain lets a script hold its own classes, and a script without it is told so', async (t) => {
  t.strictSame(await runNode(['guarded-script.js']), quietly('in the thread: false\n'));
  t.match(await runNode(['unguarded-script.js']), { code: 1, stderr: /failed to start.*isMain\(import\.meta\)/ });
});

async function awaitSignal({ runNameServer }) {
  const ns = await runNameServer({ signals: process.env.SIGNALS === 'true' || undefined });
  const agent = await ns.runAgent('a');
  await agent.setMethod({ onStop: () => console.log('stopped') });
  console.log('ready');
}

for (const signal of ['SIGINT', 'SIGTERM']) {
  t.test(`${signal} shuts the name server down only if it was asked to listen`, async (t) => {
    const started = (child) => child.stdout.once('data', () => child.kill(signal));
    t.strictSame(await runProgram(awaitSignal, { started, env: { SIGNALS: 'true' } }), quietly('ready\nstopped\n'));
    t.has(await runProgram(awaitSignal, { started }), { signal, stdout: 'ready\n' });
  });
}

t.test('a second signal ends a process whose shutdown is stuck', async (t) => {
  const main = async ({ runNameServer }) => {
    const ns = await runNameServer({ signals: true });
    const agent = await ns.runAgent('a');
    await agent.setMethod({ onStop: () => new Promise(() => console.log('stuck')) });
    console.log('ready');
  };
  const started = (child) => child.stdout.on('data', () => child.kill('SIGTERM'));
  t.has(await runProgram(main, { started }), { signal: 'SIGTERM', stdout: 'ready\nstuck\n' });
});

t.test("a listener that throws is the host's uncaught error, and derails nothing", async (t) => {
  const ended = await runProgram(async ({ runNameServer }) => {
    process.on('uncaughtException', (error) => console.log(error));
    const ns = await runNameServer();
    for (const event of ['start', 'exit']) {
      ns.on(event, () => {
        throw event;
      });
    }
    await ns.runAgent('a');
    await ns.shutdown();
    console.log('done');
  });
  t.strictSame(ended, quietly('start\nexit\ndone\n'));
});
