// Names, aliases, topics and log lines are the user's text, and must stay text wherever they are written.
import t from 'tap';
import { crashAndRecover, RESTART_AT_ONCE } from '../support/crashes.js';
import { realServer } from '../support/name-server.js';
import { runNode } from '../support/processes.js';
import { eventually } from '../support/waiting.js';

const TEXTS = [
  '"] --> x["`%%{init}%%#35;<b>|',
  '__proto__',
  'a\nb\0\u001b[2J\u202e',
  '漢 🙂 \ud800 *.> ../',
  'x'.repeat(5000),
];

t.test('any text works as a name, alias, topic and log line, also after a restart', async (t) => {
  const { ns, seen } = await realServer(t, { restart: RESTART_AT_ONCE });
  for (const text of TEXTS) {
    const agent = await ns.runAgent(text);
    const address = await ns.host.bind('PUB', { alias: text, addr: text });
    const handler = (self, _message, topic) => self.logInfo(topic);
    await agent.connect(address, { alias: text, handler: { [text]: handler } });
    await crashAndRecover(await ns.proxy(text));
    await ns.host.send(text, 0, { topic: text });
    t.ok(await eventually(() => seen.log.some((record) => record.agent === text && record.message === text)));
    t.ok(await agent.hasSocket(text));
  }
  t.same(await ns.agents(), TEXTS);
  t.same(
    ns.stats().connections.map(({ to }) => to),
    TEXTS,
  );

  const [, ...lines] = ns.topology().split('\n');
  const label = /"((?:[\p{L}\p{N} _./-]|#\d+;)*)"/u.source;
  const shape = new RegExp(`^  (?:n\\d\\[${label}\\]|n\\d -->\\|${label}\\| n\\d)$`, 'u');
  t.equal(
    lines.filter((line) => shape.test(line)).length,
    2 * TEXTS.length + 1,
    'only boxes and arrows in the diagram',
  );
  t.equal(lines.length, 2 * TEXTS.length + 1);
  t.equal(
    shape.exec(lines[0])[1].replace(/#(\d+);/g, (_, code) => String.fromCodePoint(code)),
    TEXTS[0],
  );
});

t.test('no name, log line, crash or dead letter can steer a terminal or forge a record', async (t) => {
  const { stdout, stderr, code } = await runNode(['control-characters.js']);
  t.equal(code, 0);
  const lines = (stdout + stderr).trimEnd().split('\n');
  t.notMatch(lines.join(''), /[\p{Cc}\u202e]/u);
  const records = lines.filter((line) => !line.startsWith('    '));
  t.same(
    records.map((line) => line.split(' ')[0]),
    ['INFO', 'ERROR', 'ERROR', 'WARNING'],
  );
});
