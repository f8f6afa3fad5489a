// Commands that look like the server's at the prompt and in the help, but which the CLI makes of several requests.
import { type Command, declareCommand } from '../../protocol/commands/declaration.js';

const OWN = { type: 0, right: 'listing', route: 'door', writes: false } as const;

export const LIST_EVENTS = declareCommand({
  ...OWN,
  name: 'events',
  summary: 'Print what has happened, who did it and why, oldest first',
  fields: { scope: 'scope?' },
});

export const LIST_LIMITS = declareCommand({
  ...OWN,
  name: 'limit list',
  columns: ['scope', 'key', 'used', 'quota', 'remaining', 'blockedMs', 'override', 'overrideLeftMs'],
  summary: 'List the keys that are blocked, overridden or in use, in that order',
  fields: { scope: 'scope?', pattern: 'value?' },
});

export const OWN_COMMANDS: readonly Command[] = [LIST_EVENTS, LIST_LIMITS];
