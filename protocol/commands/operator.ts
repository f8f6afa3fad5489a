// The commands about the server itself.
import { declareCommand } from './declaration.js';

export const CLIENTS = declareCommand({
  name: 'clients',
  type: 53,
  right: 'server',
  route: 'local',
  writes: false,
  columns: ['address', 'name', 'version', 'ageMs', 'idleMs', 'requests', 'waits', 'bytes'],
  summary: 'List who is connected',
  fields: {},
});

export const INFO = declareCommand({
  name: 'info',
  type: 66,
  right: 'none',
  route: 'local',
  writes: false,
  pairs: true,
  summary: 'Read how the server is doing',
  fields: {},
});

export const EVENTS = declareCommand({
  name: 'events',
  type: 98,
  right: 'listing',
  route: 'events',
  writes: false,
  columns: ['id', 'atMs', 'type', 'scope', 'key', 'user', 'client', 'address', 'reason', 'details'],
  summary: 'Read the events that follow an id, or with 0 the latest',
  fields: { after: 'integer?', since: 'duration?', count: 'integer?', scope: 'scope?' },
});

export const SNAPSHOT = declareCommand({
  name: 'snapshot',
  type: 54,
  right: 'server',
  route: 'embedded-only',
  writes: false,
  summary: 'Compact the journal now, and with a wait, answer when that is done',
  fields: { wait: 'wait?' },
});

export const BACKUP_BEGIN = declareCommand({
  name: 'backup begin',
  type: 55,
  right: 'server',
  route: 'embedded-only',
  writes: false,
  internal: true,
  summary: 'Start to read a copy of the data as it is now',
  fields: {},
});

export const BACKUP_READ = declareCommand({
  name: 'backup read',
  type: 56,
  right: 'server',
  route: 'embedded-only',
  writes: false,
  internal: true,
  summary: 'Read the next bytes of the copy',
  fields: {},
});

export const RESTORE_BEGIN = declareCommand({
  name: 'restore begin',
  type: 57,
  right: 'server',
  route: 'embedded-only',
  writes: false,
  internal: true,
  summary: 'Start to send a copy',
  fields: { replace: 'integer' },
});

export const RESTORE_ADD = declareCommand({
  name: 'restore add',
  type: 58,
  right: 'server',
  route: 'embedded-only',
  writes: false,
  internal: true,
  summary: 'Send the next bytes of the copy',
  fields: { bytes: 'value' },
});

export const RESTORE_FINISH = declareCommand({
  name: 'restore finish',
  type: 59,
  right: 'server',
  route: 'embedded-only',
  writes: false,
  internal: true,
  summary: 'Replace all the data with the copy',
  fields: { wait: 'wait?' },
});
