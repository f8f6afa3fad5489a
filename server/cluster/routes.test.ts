import { expect, test } from 'vitest';
import { declareCommand, ENTRY } from '../../protocol/commands/declaration.js';
import { ALL_COMMANDS } from '../../protocol/commands/lookup.js';
import { REDIS_COMMANDS } from '../../protocol/redis/table.js';
import { requestFor } from '../../protocol/wire/request.js';
import { SHARED_HANDLERS } from '../commands/index.js';
import { planOf } from './forward/plans.js';
import { KeyNames } from './redis/key-names.js';

const COMMANDS = [...ALL_COMMANDS, ...REDIS_COMMANDS];
const hasSharedHandler = (command) => SHARED_HANDLERS.some(([handled]) => handled === command);
const namesOf = (commands) => commands.map(({ name }) => name);

test('a command has a shared handler if a node may run it, and none if a node refuses it', () => {
  const neverRun = COMMANDS.filter(({ route }) => route === 'embedded-only' || route === 'door');
  // A node has code of its own for these routes.
  const mayRun = COMMANDS.filter((command) => !neverRun.includes(command)).filter(
    ({ route }) => !['batch', 'take-all', 'scan'].includes(route),
  );
  expect(namesOf(mayRun.filter((command) => !hasSharedHandler(command)))).toEqual([]);
  expect(namesOf(neverRun.filter(hasSharedHandler))).toEqual([]);
});

test('a new forwarded command needs only its declaration, and sends the fields that were given', () => {
  const command = declareCommand({
    name: 'remove',
    type: 255,
    route: 'forward',
    forwardAs: { name: 'lrem', keyType: 'list' },
    writes: true,
    summary: '',
    fields: { ...ENTRY, count: 'integer', value: 'value', unused: 'duration?' },
  });
  const request = requestFor(command, ...['shop', 'jobs', '', 'stale'].map((text) => Buffer.from(text)));
  request.setNumber(command.slot.count, 2);
  const { keys, args } = planOf(request, { names: new KeyNames('sider') });
  expect([keys, args.slice(-5).map(String)]).toEqual([
    ['sider/shop/jobs'],
    ['list', 'lrem', 'sider/shop/jobs', '2', 'stale'],
  ]);
});
