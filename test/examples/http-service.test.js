import { once } from 'node:events';
import { request } from 'node:http';
import { json } from 'node:stream/consumers';
import t from 'tap';
import { waitFor } from 'threadtroupe/testing';
import { launchScript, linesOf } from '../support/processes.js';
import { LONG_TIMEOUT } from '../support/waiting.js';

const MILLION = { below: 1_000_000, primes: 78_498 };

async function startService(t, ...args) {
  const service = launchScript(t, 'examples/http-service/main.js', ['--port', '0', ...args]);
  const [, url] = await service.printed(/^Listening on (\S+)\n/);

  async function ask(path, body) {
    const response = await fetch(url + path, body === undefined ? {} : { method: 'POST', body: String(body) });
    return { status: response.status, ...(await response.json()) };
  }

  async function follow() {
    const [response] = await once(request(`${url}/events`).end(), 'response');
    let text = '';
    response.setEncoding('utf8').on('data', (chunk) => (text += chunk));
    const named = (name) => [...text.matchAll(new RegExp(`^event: ${name}\ndata: (.*)\n\n`, 'gm'))];
    return { ended: once(response, 'end'), events: (name) => named(name).map(([, data]) => JSON.parse(data)) };
  }
  return { ...service, url, ask, follow };
}

t.test('it answers, streams to every client, and on SIGTERM finishes what it has begun', async (t) => {
  const service = await startService(t, '--report', '* * * * * *');
  const { ask, url } = service;
  const clients = [await service.follow(), await service.follow()];

  t.strictSame(await ask('/primes', 1_000_000), { status: 200, ...MILLION });
  t.strictSame(await ask('/primes', 10), { status: 200, below: 10, primes: 4 });
  t.strictSame(await ask('/totals'), { status: 200, served: 2, largest: 1_000_000 });
  for (const { events } of clients) {
    await waitFor(() => events('report').some(({ served }) => served === 2), LONG_TIMEOUT);
    t.strictSame(events('result'), [MILLION, { below: 10, primes: 4 }]);
  }

  t.strictSame(await ask('/health'), { status: 200, ok: true, problems: [] });
  const metrics = await fetch(`${url}/metrics`);
  t.match(metrics.headers.get('content-type'), /^text\/plain; version=0\.0\.4/);
  t.match(await metrics.text(), /^threadtroupe_agent_turns_total\{agent="tally"\} [1-9]/m);

  for (const [status, path, body] of [
    [400, '/primes', 'many'],
    [400, '/primes', 1e12],
    [413, '/primes', '1'.repeat(100_000)],
    [403, '/crash', 'tally'],
    [404, '/'],
  ]) {
    t.match(await ask(path, body), { status, error: String });
  }

  // The server has begun on this request, which sends its body only after the signal.
  const late = request(`${url}/primes`, { method: 'POST', headers: { expect: '100-continue' } });
  await once(late, 'continue');
  service.child.kill('SIGTERM');
  await service.printed(/Draining/);
  await Promise.all(clients.map(({ ended }) => ended));
  await t.rejects(once(request(`${url}/totals`, { agent: false }).end(), 'response'), { code: 'ECONNREFUSED' });
  const [response] = await once(late.end('1000000'), 'response');
  t.strictSame(await json(response), MILLION);
  t.strictSame(await linesOf(t, service), [`Listening on ${url}`, 'Draining', 'Stopped']);
});

t.test('it streams a long answer, and stops the work when its client goes away', async (t) => {
  const service = await startService(t);
  const list = (below) => fetch(`${service.url}/list`, { method: 'POST', body: String(below) });
  const lines = (await (await list(MILLION.below)).text()).trimEnd().split('\n');
  t.strictSame([lines.length, lines[0], lines.at(-1)], [MILLION.primes, '2', '999983']);
  t.equal((await list('many')).status, 400);

  const unread = await Promise.all([list(1e8), list(1e8), list(1e8)]);
  t.strictSame(await service.ask('/primes', 10), { status: 200, below: 10, primes: 4 }, 'the pool still serves');
  await Promise.all(unread.map(({ body }) => body.cancel()));
  await service.printed(/(Gave up listing primes[^]*){3}/);
  service.child.kill('SIGTERM');
  t.has(await service.ended, { code: 0, stderr: '' });
});

t.test('it keeps answering while agents crash', async (t) => {
  const service = await startService(t, '--allow-crash', '--report', '* * * * * *');
  const { ask } = service;
  const { events } = await service.follow();

  const answers = [];
  let busy = true;
  const load = Array.from({ length: 4 }, async () => {
    while (busy) answers.push(await ask('/primes', 1_000_000));
  });
  for (const name of ['tally', 'sieve-1']) {
    t.match(await ask('/crash', name), { status: 200, crashed: name, code: 'AGENT_DIED' });
    await service.printed(new RegExp(`Restarting ${name}`));
    const before = answers.length;
    await waitFor(() => answers.length >= before + 8, LONG_TIMEOUT);
  }
  busy = false;
  await Promise.all(load);

  t.strictSame(new Set(answers.map(JSON.stringify)), new Set([JSON.stringify({ status: 200, ...MILLION })]));
  const served = answers.length;
  t.strictSame(await ask('/totals'), { status: 200, served, largest: 1_000_000 }, 'the state outlived the crash');
  await waitFor(() => events('report').some((report) => report.served === served), LONG_TIMEOUT);
  t.equal(events('result').length, served, 'the stream missed nothing');

  service.child.kill('SIGTERM');
  const { code, stderr } = await service.ended;
  t.equal(code, 0);
  t.equal(stderr.match(/^ERROR .* crashed/gm).length, 2);
});
