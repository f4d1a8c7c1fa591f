import t from 'tap';
import { range } from '../support/data.js';
import { launchScript, linesOf } from '../support/processes.js';
import { eventually } from '../support/waiting.js';

async function startChat(t, window) {
  const chat = launchScript(t, 'examples/chat/main.js', ['--port', '0', '--window', window]);
  const [, url] = await chat.printed(/^Listening on (\S+)\n/);
  async function ask(path, body) {
    const response = await fetch(url + path, body === undefined ? {} : { method: 'POST', body });
    return { status: response.status, ...(await response.json()) };
  }
  return { ...chat, url, ask };
}

t.test('rooms keep their own messages, and each user has a limit over all rooms', async (t) => {
  const chat = await startChat(t, '1h');
  const { ask } = chat;
  const burst = await Promise.all(range(8).map(() => ask('/rooms/lobby?user=alice', 'Hello')));
  t.strictSame(burst.map(({ number, status }) => number ?? status).sort(), [1, 2, 3, 4, 429, 429, 429, 5]);
  t.match(await ask('/rooms/garden?user=alice', 'Hello'), { status: 429 });
  t.strictSame(await ask('/rooms/lobby?user=bob', 'Grüezi'), { status: 200, number: 6 });
  t.strictSame((await ask('/rooms/lobby?after=4')).messages, [
    { number: 5, user: 'alice', text: 'Hello' },
    { number: 6, user: 'bob', text: 'Grüezi' },
  ]);
  t.strictSame((await ask('/rooms/garden')).messages, []);
  t.strictSame(await ask('/stats'), { status: 200, rooms: 2, users: 2 });

  for (const [status, path, body] of [
    [400, '/rooms/lobby', 'Who am I?'],
    [400, `/rooms/${'x'.repeat(2000)}`],
    [413, '/rooms/lobby?user=bob', 'x'.repeat(100_000)],
    [404, '/'],
  ]) {
    t.match(await ask(path, body), { status, error: String });
  }
  chat.child.kill('SIGTERM');
  t.strictSame(await linesOf(t, chat), [`Listening on ${chat.url}`]);
});

t.test('when the window has passed, a user leaves memory and may post again', async (t) => {
  const { ask } = await startChat(t, '100ms');
  await Promise.all(range(5).map(() => ask('/rooms/lobby?user=alice', 'Hello')));
  await eventually(async () => (await ask('/stats')).users === 0);
  t.strictSame(await ask('/rooms/lobby?user=alice', 'Again'), { status: 200, number: 6 });
});
