import t from 'tap';
import { Sample, tool } from './sample.js';

/** Runs Jest, and makes an assertion of each of its tests. It must also end by itself. */
async function checkJest(t, name, ...flags) {
  const sample = new Sample(t, name);
  const coverage = ['--coverage', '--coverageReporters=none'];
  const options = ['--json', '--testTimeout=60000', `--cacheDirectory=${sample.path('.cache')}`, ...coverage];
  const { code, stdout, stderr } = await sample.run(tool('jest'), ...options, ...flags);
  t.equal(code, 0, 'Jest passes', { stderr });
  t.notMatch(stderr, /did not exit/);
  for (const { assertionResults } of JSON.parse(stdout).testResults) {
    for (const { status, fullName } of assertionResults) t.equal(status, 'passed', fullName);
  }
}

t.test('Jest with JavaScript', (t) => checkJest(t, 'jest'));
t.test('Jest with ts-jest', (t) => checkJest(t, 'typescript', '--preset=ts-jest'));
