import { existsSync, readFileSync } from 'node:fs';
import t from 'tap';
import { eventually } from '../support/waiting.js';
import { Sample, tool } from './sample.js';

const PRINTED = { program: '["pass","6869","fail","tick",[]]\n', commonjs: '["pass",42,[]]\n' };

t.test('CommonJS TypeScript runs under ts-node', async (t) => {
  const sample = new Sample(t, 'typescript');
  t.equal(await sample.output(tool('ts-node'), 'measure.ts'), '2 m!,2 m!,.ts\n', 'as a command');
  const preloaded = await sample.output('node', '--require', 'ts-node/register/transpile-only', 'measure.ts');
  t.equal(preloaded, '2 m!,2 m!,.ts\n', 'as a preload');
});

for (const [name, printed] of Object.entries(PRINTED)) {
  t.test(`the ${name} sample runs under Bun and Deno`, async (t) => {
    const sample = new Sample(t, name);
    if (name === 'commonjs') sample.write({ 'package.json': { type: 'commonjs' } });
    Object.assign(sample.env, { DENO_DIR: sample.path('.deno'), BUN_RUNTIME_TRANSPILER_CACHE_PATH: '0' });
    t.equal(await sample.output(tool('bun'), '--no-install', 'main.js'), printed, 'Bun');
    t.equal(await sample.output(tool('deno'), 'run', '--allow-all', '--cached-only', 'main.js'), printed, 'Deno');
  });

  t.test(`the ${name} sample runs under pm2`, async (t) => {
    const sample = new Sample(t, name);
    // Without the file `touch`, a new home has pm2 ask its makers for the latest version.
    sample.write({ '.pm2/touch': '' });
    Object.assign(sample.env, { PM2_HOME: sample.path('.pm2'), PM2_DISABLE_VERSION_CHECK: 'true' });
    const pm2 = (...args) => sample.output(tool('pm2'), ...args);
    const read = (file) => (existsSync(sample.path(file)) ? readFileSync(sample.path(file), 'utf8') : '');
    try {
      for (const [mode, flags] of Object.entries({ fork: [], cluster: ['--instances', '1'] })) {
        const log = ['--log', sample.path(`${mode}.log`), '--merge-logs'];
        await pm2('start', 'main.js', '--name', mode, '--no-autorestart', ...log, ...flags);
        await eventually(() => read(`${mode}.log`).endsWith('\n'));
        t.equal(read(`${mode}.log`), printed, `in ${mode} mode`);
      }
      const modes = JSON.parse(await pm2('jlist')).map((app) => app.pm2_env.exec_mode);
      t.strictSame(modes, ['fork_mode', 'cluster_mode']);
    } finally {
      await pm2('kill');
    }
  });
}
