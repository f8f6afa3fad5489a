import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { usageOf } from '../protocol/commands/declaration.js';
import { ALL_COMMANDS, NAMED_COMMANDS } from '../protocol/commands/lookup.js';
import { ERROR_CODES } from '../protocol/errors.js';
import { REDIS_COMMANDS } from '../protocol/redis/table.js';
import { flagOf } from '../server/cli/flags.js';
import { SETTING_NAMES } from '../server/config/settings.js';
import { handlerOf } from '../server/embedded/handlers.js';

const read = (path) => readFileSync(path, 'utf8').replace(/ +/g, ' ');

test('each command has a content type of its own, and a handler', () => {
  expect(new Set(ALL_COMMANDS.map(({ type }) => type)).size).toBe(ALL_COMMANDS.length);
  const ofTheDoors = ['batch', 'redis', 'hello', 'auth', 'quit', 'client', 'multi', 'exec', 'discard'];
  expect(
    [...ALL_COMMANDS, ...REDIS_COMMANDS].filter((command) => !handlerOf(command)).map(({ name }) => name),
  ).toEqual(ofTheDoors);
});

test('the protocol document gives each command its type and fields', () => {
  const wireForm = { wait: 'duration' };
  for (const { type, name, fields } of ALL_COMMANDS) {
    const cells = fields.map(({ name, kind, optional }) => {
      const field =
        name === kind && ['scope', 'key'].includes(kind) ? name : `${name}: ${wireForm[kind] ?? kind}`;
      return optional ? `[${field}]` : field;
    });
    const row = `| ${type} | ${name.toUpperCase()} | ${cells.length > 0 ? `\`${cells.join(', ')}\`` : 'none'} |`;
    expect(read('spec/protocol.md')).toContain(row);
  }
});

test('the manual has every command, error code and flag', () => {
  const manual = read('docs/commands.md');
  for (const command of NAMED_COMMANDS) expect(manual).toContain(`\`${usageOf(command)}\``);
  for (const [code, meaning] of Object.entries(ERROR_CODES)) {
    expect(read('docs/errors.md')).toContain(`| \`${code}\` | ${meaning} |`);
  }
  for (const { name } of REDIS_COMMANDS) expect(read('docs/redis.md')).toContain(`\`${name.toUpperCase()}\``);
  for (const name of SETTING_NAMES) expect(read('docs/operating.md')).toContain(`\`--${flagOf(name)}\``);
});
