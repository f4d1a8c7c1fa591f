// The inspector's HTTP server, and the entry of its bundle. The page asks for a snapshot each second, so nothing is
// queued for a browser that is slow or gone.
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { summarize } from '../base/errors.js';
import { clearInterval, setInterval } from '../base/timers.js';
import type { MonitoredServer } from '../monitoring/monitored-server.js';
import { Access } from './access.js';
import { Details } from './details.js';
import { DOCUMENT, POLICY } from './document.js';
import { Sampler } from './sampler.js';
import { SAMPLE_MS } from './snapshot.js';
import type { Inspector } from './types.js';

/** Each holds one answer at most, so these bound the memory that browsers can cost. */
const MOST_CONNECTIONS = 64;
const SILENCE_MS = 15_000;

const HEADERS = {
  'cache-control': 'no-store',
  'content-security-policy': POLICY,
  'cross-origin-resource-policy': 'same-origin',
  'referrer-policy': 'no-referrer',
  'x-content-type-options': 'nosniff',
};

function send(response: ServerResponse, status: number, type: string, body: string | Buffer): void {
  const allowed = status === 405 && { allow: 'GET, HEAD' };
  response.writeHead(status, { ...HEADERS, ...allowed, 'content-type': `${type}; charset=utf-8` }).end(body);
}

function urlOf({ address, port }: AddressInfo, host: string, token: string): string {
  const shown = { '0.0.0.0': '127.0.0.1', '::': '::1' }[address] ?? host;
  return `http://${shown.includes(':') ? `[${shown}]` : shown}:${port}/?token=${token}`;
}

export async function serve(nameServer: MonitoredServer, port: number, host: string): Promise<Inspector> {
  const access = new Access(host);
  const sampler = new Sampler(nameServer);
  const details = new Details(nameServer);
  const warn = (error: unknown): void =>
    nameServer.reporter.logAbout('host', 'warning', `Inspector: ${summarize(error)}`);

  function answer({ url = '', method, headers, socket }: IncomingMessage, response: ServerResponse): void {
    // A request sent before the last answer has left would have its own answer wait in memory. No browser does that.
    if (!response.socket) return void socket.destroy();
    const [path, search] = url.split('?');
    const query = new URLSearchParams(search);
    const refusal = access.refusalOf(method, headers.host, query.get('token'));
    if (refusal) return send(response, refusal.status, 'text/plain', `${refusal.reason}\n`);
    if (path === '/') return send(response, 200, 'text/html', DOCUMENT);
    if (path !== '/snapshot') return send(response, 404, 'text/plain', 'There is no such page.\n');
    const id = query.get('selected') ?? '';
    const history = sampler.historyOf(id);
    const selected = history && { id, history, ...details.of(id) };
    send(response, 200, 'application/json', JSON.stringify({ ...sampler.snapshot(), selected }));
  }

  // Left to itself, Node answers a request with no Host before the token is checked.
  const server = createServer({ requireHostHeader: false }, (request, response) => {
    try {
      answer(request, response);
    } catch (error) {
      warn(error);
      send(response, 500, 'text/plain', 'The inspector has failed; see the log.\n');
    }
  });
  server.maxConnections = MOST_CONNECTIONS;
  server.timeout = SILENCE_MS;
  await once(server.listen(port, host), 'listening');
  server.on('error', warn);
  const timer = setInterval(() => {
    try {
      sampler.sample();
    } catch (error) {
      warn(error);
    }
  }, SAMPLE_MS);

  let closed: Promise<void> | undefined;
  const close = async (): Promise<void> => {
    clearInterval(timer);
    const ended = once(server.close(), 'close');
    server.closeAllConnections();
    await ended;
  };
  return { url: urlOf(server.address() as AddressInfo, host, access.token), close: () => (closed ??= close()) };
}
