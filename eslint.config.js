import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import tseslint from 'typescript-eslint';

const TESTS = ['**/*.test.ts', 'spec/**'];

export default defineConfig(
  { ignores: ['**/dist/', '.cache/'] },
  js.configs.recommended,
  { files: ['**/*.ts'], extends: [tseslint.configs.recommended] },
  {
    files: ['**/*.ts'],
    ignores: [...TESTS, 'vitest.config.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/switch-exhaustiveness-check': [
        'error',
        { considerDefaultExhaustiveForUnions: true },
      ],
      // What a user's function throws, or aborts with, is passed on as it is.
      '@typescript-eslint/prefer-promise-reject-errors': ['error', { allowThrowingUnknown: true }],
      eqeqeq: 'error',
    },
  },
  { files: ['bin/sider'], languageOptions: { sourceType: 'module' } },
  {
    files: ['spec/fixtures/runners/*.cjs'],
    languageOptions: { sourceType: 'commonjs', globals: { process: 'readonly' } },
  },
  // A server that runs inside a user's test must not meet the test's fake timers. See runtime/real-timers.ts.
  {
    files: ['server/**'],
    ignores: [...TESTS, 'server/cli/**'],
    rules: {
      'no-restricted-globals': ['error', 'performance', 'setTimeout', 'setInterval', 'setImmediate'],
      'no-restricted-properties': ['error', { object: 'process', property: 'nextTick' }],
    },
  },
  {
    files: ['server/**', 'protocol/**', 'runtime/**', 'clients/typescript/src/**'],
    ignores: [...TESTS, 'protocol/wire/bytes.ts'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector: 'BinaryExpression[operator="instanceof"][right.name=/^(Uint8Array|ArrayBuffer)$/]',
          message: 'This is false for a Buffer under jsdom. Use isBytes.',
        },
      ],
    },
  },
  // The time is passed in to these parts, so that replay and the tests can set it.
  {
    files: ['protocol/**', 'server/commands/**', 'server/keyspace/**'],
    ignores: TESTS,
    rules: {
      'no-restricted-globals': ['error', 'Date', 'performance', 'setTimeout', 'setInterval', 'process'],
    },
  },
);
