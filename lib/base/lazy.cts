// Libraries that cost tens of milliseconds in every thread that loads them, and are needed without waiting.
// A `require` in a CommonJS file is the one lazy and synchronous form that Node and bundlers all follow.
import type * as Tty from 'node:tty';
import type * as Acorn from 'acorn';
import type * as CronParser from 'cron-parser';

/** The part of eslint-scope that is used; the package has no types. */
interface EslintScope {
  analyze(
    program: Acorn.Program,
    options: object,
  ): {
    acquire(node: Acorn.Node): {
      through: { identifier: Acorn.Identifier }[];
      set: Map<string, { references: { identifier: Acorn.Identifier }[] }>;
    };
  };
}

export = {
  acorn: (): typeof Acorn => require('acorn') as typeof Acorn,
  cronParser: (): typeof CronParser => require('cron-parser') as typeof CronParser,
  eslintScope: (): EslintScope => require('eslint-scope') as EslintScope,
  tty: (): typeof Tty => require('node:tty') as typeof Tty,
};
