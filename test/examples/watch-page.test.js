import { once } from 'node:events';
import { createServer } from 'node:http';
import t from 'tap';
import { waitFor } from 'threadtroupe/testing';
import { launchScript, linesOf } from '../support/processes.js';

const SCRIPT = 'examples/watch-page.js';

const changesIn = (text) => [...text.matchAll(/ changed: (.*)/g)].map(([, page]) => page);

async function servePage(t, page) {
  const server = createServer((_request, response) => {
    page.visits++;
    response.writeHead(page.status).end(page.text);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => void server.close().closeAllConnections());
  return `http://127.0.0.1:${server.address().port}/page`;
}

t.test('it reports each change once, outlasts an outage, and ends on Ctrl-C', async (t) => {
  const page = { status: 200, text: 'open', visits: 0 };
  const watcher = launchScript(t, SCRIPT, [await servePage(t, page), '10ms']);
  // Checks do not overlap, so when the third has begun, two are over.
  async function show(changes) {
    Object.assign(page, changes, { visits: 0 });
    await waitFor(() => page.visits >= 3, { timeout: '60s' });
  }
  await show({});
  await show({ text: 'closed' });
  await show({ status: 503, text: 'an error page' });
  await show({ status: 200, text: 'closed' });
  await show({ text: 'open\nagain' });
  watcher.child.kill('SIGINT');

  const { code, stdout, stderr } = await watcher.ended;
  t.equal(code, 0);
  t.strictSame(changesIn(stdout), ['closed', 'open again']);
  t.match(stderr, /^(Cannot read http:\S+: HTTP status 503\n)+$/);
});

t.test('without a URL it watches a page of its own', async (t) => {
  const lines = await linesOf(t, launchScript(t, SCRIPT));
  t.strictSame(changesIn(lines.join('\n')), ['Edition 2', 'Edition 3', 'Edition 4']);
});

t.test('a page that cannot be read at the start is an error', async (t) => {
  const missing = await servePage(t, { status: 404, text: '', visits: 0 });
  const { code, stderr } = await launchScript(t, SCRIPT, [missing]).ended;
  t.strictSame({ code, stderr }, { code: 1, stderr: `Cannot watch ${missing}: HTTP status 404\n` });
});
