// The inspector's page in a real browser.
import t from 'tap';
import { newGate, Tenant, Worker } from '../fixtures/watched.js';
import { launchBrowser, openPage } from '../support/browser.js';
import { range } from '../support/data.js';
import { snapshotOf, snapshotWhere } from '../support/inspector.js';
import { realServer } from '../support/name-server.js';
import { eventually } from '../support/waiting.js';

const browser = await launchBrowser();
t.teardown(() => browser.close());

const MARKUP = '<img src=x onerror=alert(1)>';
const namesIn = (page) => page.locator('.rows tbody button').allTextContents();
const region = (page, name) => page.getByRole('region', { name });

t.test('a backlog, a stuck turn and a crash appear on the open page, as text', async (t) => {
  const { ns } = await realServer(t, { actorThreads: 1, store: 'memory', stuckAfter: Infinity });
  const gate = newGate();
  const [slow, fragile, tenants] = await Promise.all([
    ns.runAgent('slow', { base: Worker, attributes: { gate: gate.cell }, stuckAfter: 100 }),
    ns.runAgent(MARKUP, { base: Worker, restart: true }),
    ns.runActors('tenant', { base: Tenant, durable: true }),
    ns.runPool('crew', { base: Worker, size: 1 }),
  ]);
  await tenants.get('a').touch();
  await slow.each('1h', 'ping', { alias: 'hourly', immediate: false });
  await slow.executeAsMethod((self) => self.ns.runAgent('helper'));
  await ns.host.connect(await slow.bind('PULL', { alias: 'jobs', handler: 'wait', highWaterMark: 5 }), {
    alias: 'out',
  });
  await ns.host.connect(await fragile.bind('PULL', { handler: 'explode' }), { alias: 'fragile' });
  const { url } = await ns.inspect();
  const { page, complaints, requested } = await openPage(t, browser, url);
  await page.getByRole('status').getByText('Healthy').waitFor();
  const boxes = await page.locator('.box .name').allTextContents();
  t.strictSame(boxes.sort(), ['<img src=x one…', 'actor threads', 'crew', 'helper', 'host', 'slow', 'tenant']);
  t.match(await region(page, 'Store').innerText(), /working[^]*tenant/);

  for (const number of range(6)) await ns.host.send('out', `SECRET ${number}`);
  await ns.host.send('fragile', { text: `</script>${MARKUP}`, card: 'SECRET' });
  await page.locator('.arrow.full', { hasText: 'full · 5' }).waitFor();
  await page.locator('.box.bad', { hasText: /slow.*stuck for/ }).waitFor();
  await page.getByRole('status').getByText('1 problem').waitFor();
  await page.getByRole('button', { name: /^Agent 'slow' has been stuck in PULL handler 'jobs'/ }).click();
  const details = region(page, 'Details');
  await details.getByRole('row', { name: /hourly each .* in (1 h|[\d.]+ min)/ }).waitFor();
  t.match(await details.innerText(), /In PULL handler 'jobs' for \d[^]*jobs\s+PULL, bound\s+1\s+5 \/ 0[^]*helper/);
  await eventually(async () => (await page.locator('.plot canvas').count()) === 8);

  const events = region(page, 'Recent events');
  await events.getByText('A message was never handled (crashed).').waitFor();
  await events.getByText('Stack', { exact: true }).click();
  t.match(await events.locator('pre').innerText(), /^RangeError: <\/script><img .*\n.*watched\.js:\d+/);
  await page.locator('.rows tr', { hasText: MARKUP }).locator('.alarming', { hasText: '1' }).waitFor();
  t.equal(await page.locator('img').count(), 0);
  t.notMatch(await page.locator('#app').textContent(), /SECRET/);

  gate.open();
  await page.getByRole('status').getByText('Healthy').waitFor();
  await page.locator('.arrow.full').waitFor({ state: 'detached' });
  t.strictSame(complaints, []);
  t.strictSame([...new Set(requested.map((each) => new URL(each).origin))], [new URL(url).origin]);

  await ns.shutdown();
  await page.getByRole('alert').getByText('does not answer').waitFor();
});

t.test('an agent that is selected while the page is paused shows its details, and the rest holds still', async (t) => {
  const { ns } = await realServer(t);
  const agent = await ns.runAgent('clock');
  await agent.bind('PUB', { alias: 'ticks' });
  const { url } = await ns.inspect();
  const { page } = await openPage(t, browser, url);
  await page.locator('.rows tbody button').waitFor();
  await page.getByRole('button', { name: 'Pause' }).click();
  await page.getByRole('button', { name: 'Resume' }).waitFor();
  await agent.logWarning('Later');
  await snapshotWhere(url, ({ incidents }) => incidents.length > 0);

  await page.locator('.rows tbody button').click();
  await region(page, 'Details')
    .getByRole('row', { name: /ticks PUB, bound/ })
    .waitFor();
  t.match(await region(page, 'Recent events').innerText(), /None so far/);
});

t.test('the page makes true sense of a snapshot', async (t) => {
  const { ns } = await realServer(t);
  await ns.runAgent('model');
  const { url } = await ns.inspect();
  const real = await snapshotOf(url);
  const turnTime = { p50: 1, p99: 2, max: 3 };
  const row = (name) => ({ ...real.rows[0], id: name, name, heap: 512, turnTime, busyFor: 8000, doing: 'a turn' });
  const link = ([from, to]) => ({ from, to, pattern: 'PUSH', rate: 1, waiting: 0, full: false });
  // d gives work to b and c, whose results go to a, which reports back to d.
  const links = ['db', 'dc', 'ba', 'ca', 'ad'].map(link);
  // When the agent answered, the run was 500 ms away.
  const timers = { total: 1, age: 1000, next: [{ id: 'tick', kind: 'each', time: real.time, wait: -500 }] };
  const json = {
    ...real,
    rows: [...'abcd'].map(row),
    links,
    problems: range(100).map((index) => ({ text: `Problem ${index}` })),
    totals: { ...real.totals, problems: 200 },
    selected: { id: 'a', history: real.history, endpoints: [], endpointCount: 0, timers },
  };
  const { page } = await openPage(t, browser, 'about:blank');
  await page.route('**/snapshot?*', (route) => route.fulfill({ json }));
  await page.goto(url);
  await page.locator('.rows tbody button').first().click();
  const details = await region(page, 'Details').innerText();
  t.equal(await page.getByRole('status').innerText(), '200 problems', 'problems past the cap are counted');
  t.match(details, /Longest\s+8 s/, 'the longest turn may be the one in progress');
  t.match(details, /tick\s.*, in 500 ms/, 'a frequent timer does not look overdue');
  t.match(await page.locator('.rows').innerText(), /512 B/, 'few bytes are no fraction of a kB');
  const [a, b, , d] = await page.locator('.box').evaluateAll((all) => all.map((box) => box.getBoundingClientRect().x));
  t.ok(d < b && b < a, 'a pipeline with a way back runs from left to right');
});

t.test('a large system stays readable, and the page works by keyboard and in the dark', async (t) => {
  const { ns } = await realServer(t);
  await ns.runAgent('model');
  const { url } = await ns.inspect();
  // Hundreds of threads would take long to start, so the page is given many copies of one real row.
  const real = await snapshotOf(url);
  const rows = range(300).map((index) => {
    const name = index < 240 ? `worker-${index}` : `unit ${String.fromCodePoint(0x3b1 + index)}`;
    return { ...real.rows[0], id: name, name, queue: index, state: index === 77 ? 'stuck' : 'running' };
  });
  const { page, complaints } = await openPage(t, browser, 'about:blank', { colorScheme: 'dark' });
  await page.route('**/snapshot?*', (route) => route.fulfill({ json: { ...real, rows, rowCount: rows.length } }));
  await page.goto(url);
  await page.getByText('250 of 300').waitFor();
  t.equal((await namesIn(page))[0], 'worker-77', 'what is stuck comes first');
  t.equal(await page.locator('.box').count(), 40);
  t.match(await page.locator('.box.bad').textContent(), /worker-\*.*agent × 240/);
  const [frame, box] = [page.locator('.map'), page.locator('.box.bad')];
  const bottomOf = async (locator) => locator.boundingBox().then(({ y, height }) => y + height);
  await eventually(async () => (await bottomOf(box)) < (await bottomOf(frame)));

  const { keyboard } = page;
  const namesBecome = (names) => eventually(async () => (await namesIn(page)).join() === names.join());
  await keyboard.press('/');
  await keyboard.type('worker-23');
  const matching = ['worker-23', ...range(10).map((digit) => `worker-23${digit}`)];
  await namesBecome(matching);
  await page.getByRole('button', { name: 'Queue' }).press('Enter');
  await namesBecome(matching.toReversed());
  for (const key of ['Tab', 'Tab', 'Tab', 'Tab', 'ArrowDown', 'Enter']) await keyboard.press(key);
  await page.locator('.detail:focus', { hasText: 'worker-238' }).waitFor();
  await keyboard.press('Escape');
  await page.locator('button:focus', { hasText: 'worker-238' }).waitFor();

  const background = () => page.evaluate('getComputedStyle(document.body).backgroundColor');
  const dark = await background();
  await page.emulateMedia({ colorScheme: 'light' });
  await eventually(async () => (await background()) !== dark);
  await page.getByRole('button', { name: 'Dark theme' }).click();
  await eventually(async () => (await background()) === dark);
  t.strictSame(complaints, []);
});
