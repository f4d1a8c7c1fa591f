import { join } from 'node:path';
import t from 'tap';
import { tempFolder } from '../support/folders.js';
import { launchScript } from '../support/processes.js';
import { eventually } from '../support/waiting.js';

t.test('orders outlast a kill, and the unpaid one expires and frees its stock', async (t) => {
  const path = join(tempFolder(t), 'shop.db');
  const start = (payWithin) => launchScript(t, 'examples/orders/main.js', [path, payWithin], { stdin: 'pipe' });
  async function typeAndKill(shop, lines) {
    shop.child.stdin.write(`${lines.join('\n')}\n`);
    await shop.printed(new RegExp(`(^ok$[^]*){${lines.length}}`, 'm'));
    shop.child.kill('SIGKILL');
    await shop.ended;
  }
  await typeAndKill(start('1h'), ['place 1 tea', 'pay 1', 'place 2 tea']);
  await typeAndKill(start('500ms'), ['place 3 tea']);

  const shop = start('1h');
  let output = '';
  shop.child.stdout.on('data', (text) => (output += text));
  await shop.printed(/Type/);
  await eventually(() => (shop.child.stdin.write('list\n'), /order 3: tea, expired\ntea: 2 reserved/.test(output)));
  shop.child.stdin.end('pay 3\n');
  const { code, stdout, stderr } = await shop.ended;
  t.strictSame({ code, stderr }, { code: 0, stderr: '' });
  t.match(stdout, /order 1: tea, paid\norder 2: tea, unpaid\n[^]*Order 3 is expired/);
});
