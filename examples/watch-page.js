// A watch: polls a web page and reports each change, until Ctrl-C.
//   node examples/watch-page.js [url] [interval]
// Without a URL, it serves a changing page of its own and ends after three changes.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { Agent, runNameServer } from 'threadtroupe';

class PageWatcher extends Agent {
  async read(url) {
    const response = await fetch(url, { signal: AbortSignal.timeout(10_000) });
    if (!response.ok) throw new Error(`HTTP status ${response.status}`);
    return response.text();
  }

  async changed(page, url) {
    this.logInfo(`${url} changed: ${page.replace(/\s+/g, ' ').slice(0, 80)}`);
    if (this.getWatch('page').times === 0) await this.shutdown();
  }
}

async function serveChangingPage() {
  let visits = 0;
  const server = createServer((_request, response) => response.end(`Edition ${1 + Math.floor(visits++ / 3)}`));
  await once(server.listen(0, '127.0.0.1').unref(), 'listening');
  return [`http://127.0.0.1:${server.address().port}/`, '50ms', 3];
}

const given = process.argv.slice(2, 4);
const [url, interval = '10s', times = -1] = given.length > 0 ? given : await serveChangingPage();
const reason = (error) => error.cause?.message ?? error.message;

const ns = await runNameServer({ signals: true });
// A check that fails is reported, and polling goes on.
ns.on('agentError', ({ error }) => console.error(`Cannot read ${url}: ${reason(error)}`));
const watcher = await ns.runAgent('Watcher', { base: PageWatcher });

try {
  // The page is read once now, as the baseline. After that, `call` runs whenever `func` gives something else.
  await watcher.watch({ alias: 'page', func: 'read', funcData: url, call: 'changed', interval, times });
  console.log(`Watching ${url} every ${interval}`);
  await watcher.exited;
} catch (error) {
  console.error(`Cannot watch ${url}: ${reason(error)}`);
  process.exitCode = 1;
}
await ns.shutdown();
