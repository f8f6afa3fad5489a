import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import tseslint from 'typescript-eslint';

const TESTS = ['**/*.test.ts', 'spec/**'];
const IO = '^(node:)?(net|tls|http|https|fs|child_process|timers|perf_hooks)(/|$)';
const from = (folders) => `(^|/)(${folders})/`;

/** Holds an arrow of docs/architecture.md. Of two entries that match a file, the later one stands. */
function forbid(files, ...patterns) {
  const rule = ['error', { patterns: patterns.map(([regex, message]) => ({ regex, message })) }];
  return { files, ignores: TESTS, rules: { 'no-restricted-imports': rule } };
}

const noClient = [from('clients'), 'Only the CLI uses the client.'];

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
  forbid(
    ['protocol/**'],
    [from('server|clients|runtime'), 'The protocol depends on neither end, and has no clock.'],
    [IO, 'The protocol does no I/O.'],
  ),
  {
    files: ['protocol/**', 'server/commands/**', 'server/keyspace/**'],
    ignores: TESTS,
    rules: {
      'no-restricted-globals': ['error', 'Date', 'performance', 'setTimeout', 'setInterval', 'process'],
    },
  },
  forbid(['runtime/**'], [from('server|clients'), 'Both ends depend on the runtime.']),
  forbid(
    ['clients/**'],
    [from('server'), 'The client stands without the server.'],
    ['^(?!node:|\\.)|/http/', 'The main entry of the client has no dependencies.'],
  ),
  forbid(['clients/*/src/http/**'], [from('server'), 'The client stands without the server.']),
  forbid(['server/**'], noClient),
  forbid(['server/cli/**'], [from('keyspace|engine'), 'The CLI is an ordinary user of the client.']),
  forbid(['server/doors/**'], noClient, [from('keyspace|commands'), 'A door talks only to the engine.']),
  forbid(
    ['server/commands/**', 'server/keyspace/**'],
    noClient,
    [from('doors'), 'A command never touches a socket.'],
    [IO, 'A command does no I/O.'],
  ),
);
