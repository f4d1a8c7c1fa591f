import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'tap';
import { ROOT, runNode } from '../support/processes.js';

const bench = (...args) => runNode(['bench/main.js', ...args], { cwd: ROOT });

const OWN = `
  import { atLeast } from ${JSON.stringify(new URL('../../bench/harness/measures.js', import.meta.url))};
  const giving = (values) => () => ({ round: () => ({ value: values.shift(), samples: [1, 2, 3] }) });
  export default [
    {
      name: 'own', title: 'Own <one>', unit: 'x/s', sampleUnit: 'ms',
      contenders: { ours: giving([0, 0, 10, 30, 20]), near: giving([0, 0, 10, 10, 10]), far: giving([0, 0, 2, 2, 2]) },
      targets: { near: atLeast(3), far: atLeast(3) },
    },
    {
      name: 'parts', title: 'Parts', unit: 'x/s', parts: 2, warmUps: 0,
      contenders: {
        ours: (scaled) => giving([1, 1, 4, 4, 4, 4].map((speed) => speed * scaled(60)))(),
        peer: giving([10, 10, 40, 40, 10, 10]),
      },
    },
    { name: 'wrong', title: 'Wrong', unit: 'x/s', contenders: { ours: () => ({ round() { throw new Error('bad sum'); } }) } },
  ];`;

test("a user's scenario gets medians, ratios, verdicts and a chart, and a failed check fails the run", async (t) => {
  const folder = t.testdir({ 'own.js': OWN, 'package.json': '{ "type": "module" }' });
  const chart = join(folder, 'chart.svg');
  const { code, stdout, stderr } = await bench(join(folder, 'own.js'), '--json', '--rounds', '3', '--chart', chart);
  const [own, parts, wrong] = JSON.parse(stdout).results;
  t.match(own.contenders, [
    { name: 'ours', median: 20, spread: 0.5, p50: 2, values: [10, 30, 20] },
    { name: 'near', ratio: 2, target: { met: false } },
    { name: 'far', ratio: 10, target: { met: true } },
  ]);
  t.match(readFileSync(chart, 'utf8'), /Own &#60;one&#62;, against far/);
  t.match(parts.contenders, [{ values: [30, 30, 120, 120, 120, 120] }, { ratio: 3 }], 'a ratio is of adjacent rounds');
  t.ok(wrong.error);
  t.match(stderr, /bad sum/);
  t.equal(code, 1);
});

test('a published ratio is the median and range of five invocations, and fewer give none', async (t) => {
  const varying = `
    import { readdirSync } from 'node:fs';
    import { atLeast } from ${JSON.stringify(new URL('../../bench/harness/measures.js', import.meta.url))};
    const giving = (value) => () => ({ round: () => value });
    const ours = [90, 20, 40, 30, 10][readdirSync(new URL('results', import.meta.url)).length];
    const contenders = { ours: giving(ours), peer: giving(10) };
    const near = { text: 'within 25', met: (ours, peer) => ours.median <= peer.median + 25 };
    export default [
      { name: 'pool', title: 'Own', unit: 'x/s', fresh: true, contenders, targets: { peer: atLeast(3.5) } },
      { name: 'delay', title: 'Delay', unit: 'ms', fresh: true, contenders, targets: { peer: near } },
    ];`;
  const page = 'Before\n<!-- figures -->\nold\n<!-- end of figures -->\nAfter';
  const files = {
    'own.js': varying,
    'package.json': '{ "type": "module" }',
    'README.md': page,
    docs: { 'performance.md': page },
  };
  const folder = t.testdir(files);
  const publish = async (runs) => {
    const places = ['--results', join(folder, 'results'), '--into', folder];
    const { code } = await runNode(
      ['bench/publish.js', join(folder, 'own.js'), '--rounds', '1', '--runs', runs, ...places],
      { cwd: ROOT },
    );
    t.equal(code, 0);
    return ['docs/performance.md', 'README.md', 'docs/performance.svg'].map((file) =>
      readFileSync(join(folder, file), 'utf8'),
    );
  };
  t.match((await publish('2'))[0], '55 x/s (20–90), against 10; 2 runs');
  const published = await publish('3');
  t.match(published, [/^Before.*3× \(1–9\) +\| ≥ 3.5: missed.*After$/s, /Own +\| peer +\| 3× \(1–9\)/, /<circle/]);
  t.match(published[0], /30 ms \(10–90\), against 10 +\| within 25: met/, 'a target that is no ratio gets the figures');
});

test('built-in scenarios run and check what they receive', async (t) => {
  const { code, stdout } = await bench('push', 'proxy-many', 'actor-ring', '--rounds', '1', '--scale', '0.001');
  t.equal(code, 0);
  for (const peer of ['postMessage', 'zeromq', 'Comlink', 'piscina', 'nact'])
    t.match(stdout, new RegExp(`\\| ${peer} +\\| \\d`));
});

test('an unknown scenario or option is refused', async (t) => {
  t.match(await bench('nothing'), { code: 2, stderr: /No scenario starts with 'nothing'.*push-small/ });
  t.match(await bench('--fast'), { code: 2, stderr: /Usage/ });
});
