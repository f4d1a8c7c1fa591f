import js from '@eslint/js';
import globals from 'globals';
import tseslint from 'typescript-eslint';

// A layer may import values only from the layers after it.
const layers = [
  'testkit',
  'nameserver',
  'transports',
  'agent',
  'proxy',
  'patterns',
  'schedule',
  'link',
  'codec',
  'base',
];

const importsPointDown = layers.map((layer, index) => ({
  files: [`lib/${layer}/**/*.ts`],
  rules: {
    '@typescript-eslint/no-restricted-imports': [
      'error',
      {
        patterns: [
          {
            regex: `^(\\.\\./)+(${[...layers.slice(0, index).map((name) => `${name}/`), 'index', 'testing'].join('|')})`,
            allowTypeImports: true,
            message: `Imports of values point down: ${layers.join(' > ')}.`,
          },
        ],
      },
    ],
  },
}));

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
  ...tseslint.configs.recommendedTypeCheckedOnly.map((config) => ({ ...config, files: ['{lib,workers}/**/*.ts'] })),
  {
    files: ['{lib,workers}/**/*.ts'],
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/consistent-type-imports': ['error', { fixStyle: 'inline-type-imports' }],
      // Whatever user code throws is passed on as it is, and `async` turns a refusal into a rejection.
      '@typescript-eslint/prefer-promise-reject-errors': 'off',
      '@typescript-eslint/require-await': 'off',
    },
  },
  { files: ['**/*.{cts,cjs}'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  ...importsPointDown,
];
