import { readFileSync } from 'node:fs';
import t from 'tap';
import { binPath } from '../support/project.js';
import { Sample, tool } from './sample.js';

/** Checks in an lcov report that the method that ran in the agent's thread counts, and that the other does not. */
function checkReport(t, sample, report) {
  const lines = readFileSync(sample.path('grader.js'), 'utf8').split('\n');
  const record = /SF:.*grader\.js\n[^]*?end_of_record/.exec(readFileSync(sample.path(report), 'utf8'))[0];
  const hits = (text) => Number(record.match(`DA:${lines.findIndex((line) => line.includes(text)) + 1},(\\d+)`)[1]);
  t.ok(hits('score >= 50') > 0, 'the line that ran counts');
  t.equal(hits('not covered'), 0);
}

for (const [command, name] of [
  ['c8', 'program'],
  ['c8', 'commonjs'],
  ['nyc', 'commonjs'],
]) {
  t.test(`${command} counts the lines of a class loaded by module: ${name}`, async (t) => {
    const sample = new Sample(t, name);
    t.match(await sample.output(tool(command), '--reporter=lcovonly', 'node', 'main.js'), /^\["pass",/);
    checkReport(t, sample, 'coverage/lcov.info');
  });
}

for (const name of ['program', 'commonjs']) {
  t.test(`tap counts them too: ${name}`, async (t) => {
    // The plugins that the checkout's tap is built with, so that it is not built again.
    const sample = new Sample(t, name).write({ '.taprc': { plugin: ['!@tapjs/typescript', '!@tapjs/mock'] } });
    const script = name === 'program' ? '(await import("tap")).default' : 'require("tap")';
    const main = readFileSync(sample.path('main.js'), 'utf8');
    sample.borrow('tap').write({ 'main.js': `${main}\n(${script}).pass('has started');` });
    await sample.output(binPath('tap'), '--allow-incomplete-coverage', '--coverage-report=lcovonly', 'main.js');
    checkReport(t, sample, '.tap/report/lcov.info');
  });
}
