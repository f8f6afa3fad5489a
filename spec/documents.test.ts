import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { usageOf } from '../protocol/commands/declaration.js';
import { ALL_COMMANDS, NAMED_COMMANDS } from '../protocol/commands/lookup.js';
import { ERROR_CODES } from '../protocol/errors.js';
import { REDIS_COMMANDS } from '../protocol/redis/table.js';
import { flagOf } from '../server/cli/flags.js';
import { SETTING_NAMES } from '../server/config/settings.js';
import { handlerOf } from '../server/embedded/handlers.js';

/** Returns a line for each text that the page lacks, so that a failure shows only what to add. */
function missingFrom(path, texts) {
  const page = readFileSync(path, 'utf8').replace(/ +/g, ' ');
  return texts.filter((text) => !page.includes(text)).map((text) => `${path} lacks ${text}`);
}

test('each command has a content type of its own, and a handler', () => {
  expect(new Set(ALL_COMMANDS.map(({ type }) => type)).size).toBe(ALL_COMMANDS.length);
  const ofTheDoors = [
    'batch',
    'limit take all',
    'redis',
    'hello',
    'auth',
    'quit',
    'client',
    'acl',
    'multi',
    'exec',
    'discard',
  ];
  expect(
    [...ALL_COMMANDS, ...REDIS_COMMANDS].filter((command) => !handlerOf(command)).map(({ name }) => name),
  ).toEqual(ofTheDoors);
});

test('the protocol document gives each command its type and fields', () => {
  const wireForm = { wait: 'duration' };
  const rows = ALL_COMMANDS.map(({ type, name, fields }) => {
    const cells = fields.map(({ name, kind, optional }) => {
      const field =
        name === kind && ['scope', 'key'].includes(kind) ? name : `${name}: ${wireForm[kind] ?? kind}`;
      return optional ? `[${field}]` : field;
    });
    return `| ${type} | ${name.toUpperCase()} | ${cells.length > 0 ? `\`${cells.join(', ')}\`` : 'none'} |`;
  });
  expect(missingFrom('spec/protocol.md', rows)).toEqual([]);
});

test('the manual has every command, error code and flag', () => {
  const commands = NAMED_COMMANDS.map((command) => `\`${usageOf(command)}\``);
  const errors = Object.entries(ERROR_CODES).map(([code, meaning]) => `| \`${code}\` | ${meaning} |`);
  const redisCommands = REDIS_COMMANDS.map(({ name }) => `\`${name.toUpperCase()}\``);
  const flags = SETTING_NAMES.map((name) => `\`--${flagOf(name)}\``);
  expect([
    ...missingFrom('docs/commands.md', commands),
    ...missingFrom('docs/errors.md', errors),
    ...missingFrom('docs/redis.md', redisCommands),
    ...missingFrom('docs/operating.md', flags),
  ]).toEqual([]);
});

test('the manual marks exactly the commands that are linear', () => {
  const table = /\| linear command .*?\n\n/s.exec(readFileSync('docs/commands.md', 'utf8'))[0];
  const marked = table.split('\n').flatMap((row) => [...(row.split('|')[1] ?? '').matchAll(/`(.+?)`/g)]);
  const linear = [...ALL_COMMANDS, ...REDIS_COMMANDS].filter(({ isLinear }) => isLinear);
  expect(marked.map(([, name]) => name.toLowerCase()).sort()).toEqual(linear.map(({ name }) => name).sort());
});
