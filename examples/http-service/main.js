// Agents inside an ordinary HTTP server. It runs until SIGTERM or Ctrl-C, and then finishes the requests it has begun.
//
//   node examples/http-service/main.js [--port 8080] [--report '*/10 * * * * *'] [--allow-crash]
//   curl -d 1000000 localhost:8080/primes     how many primes lie below that, worked out by a pool
//   curl -d 100000000 localhost:8080/list     those primes, streamed; Ctrl-C stops the work too
//   curl localhost:8080/totals                from a supervised agent
//   curl -N localhost:8080/events             its publications, as server-sent events
//   curl localhost:8080/metrics               figures for Prometheus
//   curl localhost:8080/health                200, or 503 with what is wrong
//   curl -d tally localhost:8080/crash        with --allow-crash: crashes that agent (or sieve-1, sieve-2)
import { once } from 'node:events';
import { createServer } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { parseArgs } from 'node:util';
import { runNameServer, stream } from 'threadtroupe';
import { Sieve, Tally } from './agents.js';

const LARGEST = 100_000_000;
const STATUS_OF = { QUEUE_FULL: 503, AGENT_DIED: 503, TIMEOUT: 504 };

const { values: options } = parseArgs({
  options: {
    port: { type: 'string', default: '8080' },
    report: { type: 'string', default: '*/10 * * * * *' },
    'allow-crash': { type: 'boolean' },
  },
});

const ns = await runNameServer({ restart: true });
ns.on('restart', ({ agent }) => console.log(`Restarting ${agent}`));
const sieves = await ns.runPool('sieve', { base: Sieve, size: 2, maxQueue: 100, stuckAfter: '30s' });
const attributes = { schedule: options.report, memory: new SharedArrayBuffer(16) };
const tally = await ns.runAgent('tally', { base: Tally, attributes });

// One subscription serves every client. It is connected again by itself after a restart.
const followers = new Set();
await ns.host.connect(await tally.addr('news'), {
  handler(message, topic) {
    for (const follower of followers) {
      if (follower.writableLength > 1 << 20)
        follower.destroy(); // a client that does not read must not fill the memory
      else follower.write(`event: ${topic}\ndata: ${JSON.stringify(message)}\n\n`);
    }
  },
});

const refusal = (status, message) => Object.assign(new Error(message), { status });

async function bodyOf(request) {
  let body = '';
  for await (const chunk of request) if (body.length <= 100) body += chunk;
  if (body.length > 100) throw refusal(413, 'The body is too long');
  return body.trim();
}

async function numberIn(request) {
  const number = Number(await bodyOf(request));
  if (!Number.isInteger(number) || number < 1 || number > LARGEST) throw refusal(400, `Send a number, 1 to ${LARGEST}`);
  return number;
}

// Each route gets a signal that aborts when its client goes away.
const routes = {
  async 'POST /primes'(request, _response, signal) {
    const below = await numberIn(request);
    const result = { below, primes: await sieves.with({ timeout: '30s' }).countPrimes(below, { signal }) };
    tally.oneway.record(result).catch(console.error); // the answer does not wait for the bookkeeping, or fail with it
    return result;
  },

  async 'POST /list'(request, response, signal) {
    const chunks = stream(sieves, { signal, timeout: '30s' }).listPrimes(await numberIn(request));
    const first = await chunks.next(); // until now, a failure can still have its status
    response.writeHead(200, { 'content-type': 'text/plain' }).write(first.value);
    await pipeline(chunks, response);
  },

  'GET /totals': () => tally.with({ timeout: '30s' }).totals(),

  // These two ask no agent, so they answer while one is stuck.
  'GET /metrics'(_request, response) {
    response.writeHead(200, { 'content-type': 'text/plain; version=0.0.4; charset=utf-8' }).end(ns.metrics());
  },

  'GET /health'(_request, response) {
    const health = ns.health();
    response.statusCode = health.ok ? 200 : 503;
    return health;
  },

  'GET /events'(_request, response) {
    if (!server.listening) throw refusal(503, 'Shutting down');
    response.writeHead(200, { 'content-type': 'text/event-stream', connection: 'close' }).flushHeaders();
    followers.add(response.on('close', () => followers.delete(response)));
  },

  async 'POST /crash'(request) {
    if (!options['allow-crash']) throw refusal(403, 'Start the server with --allow-crash');
    const [name, names] = [await bodyOf(request), await ns.agents()];
    if (!names.includes(name)) throw refusal(400, `Send one of: ${names.join(', ')}`);
    const victim = await ns.proxy(name);
    return victim.executeFunction(() => process.exit(1)).catch(({ code }) => ({ crashed: name, code }));
  },
};

const server = createServer(async (request, response) => {
  const gone = new AbortController();
  response.on('close', () => gone.abort());
  let answer;
  try {
    const route = routes[`${request.method} ${request.url}`];
    if (!route) throw refusal(404, `Try one of: ${Object.keys(routes).join(', ')}`);
    answer = await route(request, response, gone.signal);
  } catch (error) {
    response.statusCode = error.status ?? STATUS_OF[error.code] ?? 500;
    answer = { error: error.message };
  }
  if (response.headersSent) return;
  if (!server.listening) response.setHeader('connection', 'close');
  response.setHeader('content-type', 'application/json').end(`${JSON.stringify(answer)}\n`);
});

// Not the `signals` option: the agents must outlast the requests that still need them.
const signalled = Promise.race([once(process, 'SIGTERM'), once(process, 'SIGINT')]);
await once(server.listen(Number(options.port), '127.0.0.1'), 'listening');
console.log(`Listening on http://127.0.0.1:${server.address().port}`);

await signalled;
const closed = once(server.close(), 'close');
console.log('Draining');
for (const follower of followers) follower.end();
followers.clear();
setTimeout(() => server.closeAllConnections(), 30_000).unref();
await closed;
await ns.shutdown();
console.log('Stopped');
