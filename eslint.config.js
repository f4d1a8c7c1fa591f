import { readdirSync } from 'node:fs';
import js from '@eslint/js';
import globals from 'globals';
import tseslint from 'typescript-eslint';
import { maxCycleSize } from './scripts/max-cycle-size.js';

// The folders of lib/, highest first. Each may import only from those after it, types included.
const layers = [
  ...[
    'testkit',
    'nameserver',
    'inspector',
    'cluster',
    'monitoring',
    'jetstream',
    'nats',
    'zeromq',
    'pool',
    'supervision',
    'wiring',
    'thread',
    'durable',
    'actor',
  ],
  ...['agent', 'proxy', 'patterns', 'messaging', 'turns', 'schedule', 'link', 'store'],
  ...['shipping', 'codec', 'time', 'base'],
];
for (const entry of readdirSync(new URL('lib', import.meta.url), { withFileTypes: true })) {
  if (entry.isDirectory() && !layers.includes(entry.name)) throw new Error(`Give lib/${entry.name} a place in layers`);
}

const importsPointDown = layers.map((layer, index) => ({
  files: [`lib/${layer}/**/*.{ts,tsx}`],
  rules: {
    '@typescript-eslint/no-restricted-imports': [
      'error',
      {
        patterns: [
          {
            regex: `^(\\.\\./)+(${[...layers.slice(0, index).map((name) => `${name}/`), 'index', 'testing'].join('|')})`,
            message: `Imports point down: ${layers.join(' > ')}.`,
          },
        ],
      },
    ],
  },
}));

const SOURCES = ['{lib,workers}/**/*.{ts,tsx}'];

export default [
  { ignores: ['dist', 'build', '.tap', '.cache', 'test/fixtures/broken'] },
  js.configs.recommended,
  ...tseslint.configs.recommended,
  {
    languageOptions: {
      globals: globals.node,
      parserOptions: { project: './test/tsconfig.json', tsconfigRootDir: import.meta.dirname },
    },
    rules: {
      '@typescript-eslint/no-floating-promises': [
        'error',
        { allowForKnownSafeCalls: ['test'] }, // tap awaits its own subtests
      ],
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
  ...tseslint.configs.recommendedTypeCheckedOnly.map((config) => ({ ...config, files: SOURCES })),
  {
    files: SOURCES,
    plugins: { local: { rules: { 'max-cycle-size': maxCycleSize } } },
    rules: {
      'local/max-cycle-size': ['error', 6],
      // A user's test may have faked these, so they come from base/timers.ts.
      'no-restricted-globals': [
        'error',
        ...['setTimeout', 'setInterval', 'setImmediate', 'clearTimeout', 'clearInterval', 'clearImmediate'],
        ...['queueMicrotask', 'performance'],
      ],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/consistent-type-imports': ['error', { fixStyle: 'inline-type-imports' }],
      // Whatever user code throws is passed on as it is, and `async` turns a refusal into a rejection.
      '@typescript-eslint/prefer-promise-reject-errors': 'off',
      '@typescript-eslint/require-await': 'off',
    },
  },
  {
    files: ['lib/inspector/page/**/*.{ts,tsx}'],
    languageOptions: { globals: globals.browser, parserOptions: { project: './lib/inspector/page/tsconfig.json' } },
    rules: { 'no-restricted-globals': 'off' },
  },
  { files: ['**/*.{cts,cjs}'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    files: ['test/stacks/samples/**'],
    languageOptions: { globals: globals.jest },
    rules: { '@typescript-eslint/no-require-imports': 'off' },
  },
  ...importsPointDown,
];
