// The commands that carry other commands.
import { declareCommand } from './declaration.js';

export const REDIS_CALL = declareCommand({
  name: 'redis',
  type: 60,
  // A door unwraps it, and then checks the right of the command inside.
  right: 'server',
  route: 'door',
  writes: true,
  internal: true,
  summary: 'Run a Redis command in a scope',
  fields: { scope: 'scope', words: 'value', wait: 'wait?' },
});

export const BATCH = declareCommand({
  name: 'batch',
  type: 61,
  right: 'parts',
  route: 'batch',
  writes: true,
  internal: true,
  summary: 'Run several commands with none between them',
  fields: { frames: 'value' },
});
