// A copy of a sample project, in a place from which it finds the tools that run.js has installed.
import { cpSync, rmSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { launch, ROOT } from '../support/processes.js';
import { Project } from '../support/project.js';

const TOOLS = process.env.STACKS_TOOLS;
if (!TOOLS) throw new Error('Run this file with: npm run test:stacks -- FILE');

/** No tool may call home, or colour what the tests read. */
const QUIET = { NEXT_TELEMETRY_DISABLED: '1', DO_NOT_TRACK: '1', DENO_NO_UPDATE_CHECK: '1', NO_COLOR: '1' };

export const tool = (name) => join(TOOLS, 'node_modules/.bin', name);

export class Sample extends Project {
  env = { ...QUIET };

  /** `source` is a folder of samples/, or an absolute path. */
  constructor(t, source) {
    super(t, {}, TOOLS);
    cpSync(resolve(ROOT, 'test/stacks/samples', source), this.folder, { recursive: true });
  }

  remove(name) {
    rmSync(this.path(name), { recursive: true });
  }

  /** Gives it a node_modules of its own. */
  linkTools() {
    symlinkSync(join(TOOLS, 'node_modules'), this.path('node_modules'));
    return this;
  }

  /** Starts a command that ends with the test at the latest. */
  launch(t, command, ...args) {
    return launch(t, command, args, { cwd: this.folder, env: this.env });
  }
}
