import { expect, test } from 'vitest';
import { needs, run } from './support/processes.js';
import { sandbox } from './support/sandbox.js';

test('PHP over version 1 shares a keyspace with Node over version 2', async (context) => {
  needs(context, 'php', 'php-cli');
  const { server, shop } = await sandbox();
  await shop.keep('from-node', 'hello');
  const { stdout } = await run('php', ['spec/support/v1-client.php', `${server.port}`]);
  const error = 'error: unknown content type 99 in protocol version 1';
  expect(stdout.split('\n')).toEqual(['hello', 'ok', 'ok', 'ok', '400', error, 'ok', 'nil', '']);
  expect(await shop.get('from-php')).toBe('salut');
});
