import { declareCommand, ENTRY } from './declaration.js';

const holderFields = { ...ENTRY, holder: 'integer' } as const;

export const SCHEDULE_CLAIM = declareCommand({
  name: 'schedule claim',
  type: 84,
  right: 'write',
  route: 'state',
  writes: true,
  internal: true,
  summary: 'Start the run that is due, or learn when to ask again',
  fields: { ...holderFields, lease: 'duration', period: 'duration', cron: 'label?', timeZone: 'label?' },
});

export const SCHEDULE_EXTEND = declareCommand({
  name: 'schedule extend',
  type: 85,
  right: 'write',
  route: 'state',
  writes: true,
  frees: true,
  internal: true,
  summary: "Extend a run's lease to this long from now",
  fields: { ...holderFields, lease: 'duration' },
});

export const SCHEDULE_FINISH = declareCommand({
  name: 'schedule finish',
  type: 86,
  right: 'write',
  route: 'state',
  writes: true,
  frees: true,
  internal: true,
  summary: 'End a run',
  fields: holderFields,
});
