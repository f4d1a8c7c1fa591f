// Chat rooms behind HTTP, with a rate limit for each user. It runs until SIGTERM or Ctrl-C.
//
//   node examples/chat/main.js [--port 8080] [--window 10s]
//   curl -d Hello 'localhost:8080/rooms/lobby?user=alice'    posts; a user's sixth within the window gets 429
//   curl 'localhost:8080/rooms/lobby?after=0'                the room's latest messages
//   curl localhost:8080/stats                                how many rooms and users are in memory
import { once } from 'node:events';
import { createServer } from 'node:http';
import { parseArgs } from 'node:util';
import { runNameServer } from 'threadtroupe';
import { Room, User } from './actors.js';

const LONGEST_MESSAGE = 1000;
const STATUS_OF = { INVALID_ARGUMENT: 400, QUEUE_FULL: 503, LIMIT: 503, AGENT_DIED: 503, TIMEOUT: 504 };

const { values: options } = parseArgs({
  options: { port: { type: 'string', default: '8080' }, window: { type: 'string', default: '10s' } },
});

const ns = await runNameServer();
// A room that nobody has used for an hour is forgotten.
const rooms = await ns.runActors('room', { base: Room, idleTimeout: '1h', maxActive: 100_000 });
const users = await ns.runActors('user', { base: User, attributes: { window: options.window } });

const refusal = (status, message) => Object.assign(new Error(message), { status });

async function textOf(request) {
  let text = '';
  for await (const chunk of request.setEncoding('utf8')) if (text.length <= LONGEST_MESSAGE) text += chunk;
  if (text.length > LONGEST_MESSAGE) throw refusal(413, `A message may have ${LONGEST_MESSAGE} characters`);
  return text;
}

async function answer(request) {
  const { pathname, searchParams } = new URL(request.url, 'http://localhost');
  if (pathname === '/stats') return { rooms: await rooms.count(), users: await users.count() };
  const [, name] = /^\/rooms\/([^/]+)$/.exec(pathname) ?? [];
  if (!name) throw refusal(404, 'Try /rooms/NAME or /stats');
  const room = rooms.get(name); // throws if the name is too long for a key
  if (request.method !== 'POST') return { messages: await room.messagesAfter(Number(searchParams.get('after'))) };

  // A real server would take the user from a session, not from the address.
  if (!searchParams.get('user')) throw refusal(400, 'Say who you are, with ?user=NAME');
  const number = await users.get(searchParams.get('user')).say(room.key, await textOf(request));
  if (number === undefined) throw refusal(429, 'Too many messages; wait a little');
  return { number };
}

const server = createServer(async (request, response) => {
  const body = await answer(request).catch((error) => {
    response.statusCode = error.status ?? STATUS_OF[error.code] ?? 500;
    return { error: error.message };
  });
  if (!server.listening) response.setHeader('connection', 'close');
  response.setHeader('content-type', 'application/json').end(`${JSON.stringify(body)}\n`);
});

const signalled = Promise.race([once(process, 'SIGTERM'), once(process, 'SIGINT')]);
await once(server.listen(Number(options.port), '127.0.0.1'), 'listening');
console.log(`Listening on http://127.0.0.1:${server.address().port}`);

await signalled;
setTimeout(() => server.closeAllConnections(), 10_000).unref();
await once(server.close(), 'close');
await ns.shutdown();
