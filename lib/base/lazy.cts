// Libraries that cost tens of milliseconds in every thread that loads them, and are needed without waiting.
// A `require` in a CommonJS file is the one lazy and synchronous form that Node and bundlers all follow.
import type * as Acorn from 'acorn';
import type * as CronParser from 'cron-parser';

export = {
  acorn: (): typeof Acorn => require('acorn') as typeof Acorn,
  cronParser: (): typeof CronParser => require('cron-parser') as typeof CronParser,
  eslintScope: (): unknown => require('eslint-scope'),
};
