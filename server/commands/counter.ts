import { COUNT, TOTAL } from '../../protocol/commands/index.js';
import { DecayingCounter } from '../../protocol/rules/decaying-counter.js';
import type { Request } from '../../protocol/wire/request.js';
import type { Session } from '../engine/session.js';
import { entryType, selfPacking } from '../keyspace/entry-type.js';
import { ABSENT, type Entry } from '../keyspace/keyspace.js';
import { loadDecayed, saveDecaying } from './decaying.js';
import type { Context, Handlers } from './handler.js';

export const counterType = entryType<DecayingCounter>({
  id: 2,
  name: 'counter',
  derivesDeadline: true,
  storage: selfPacking(() => new DecayingCounter()),
});

function count(request: Request, session: Session, context: Context): void {
  const entry = context.keyspace.findOfType(counterType, request, context.nowMs);
  const counter = entry === ABSENT ? new DecayingCounter() : loadDecayed(counterType, entry, context);
  if (entry === ABSENT || request.number(COUNT.slot.ttl) > 0) context.keyspace.memory.check();
  const { memoryBytes } = counter;
  counter.add(request.number(COUNT.slot.step), request.number(COUNT.slot.ttl), context.nowMs);
  saveDecaying(counterType, request, entry, counter, memoryBytes, context);
  session.integer(request.id, counter.total);
}

function total(request: Request, session: Session, context: Context): void {
  const entry = context.keyspace.findOfType(counterType, request, context.nowMs);
  if (entry === ABSENT) session.integer(request.id, 0);
  else getCounter(entry, request, session, context);
}

export function getCounter(entry: Entry, request: Request, session: Session, context: Context): void {
  session.integer(request.id, loadDecayed(counterType, entry, context).total);
}

export const counterHandlers: Handlers = [
  [COUNT, count],
  [TOTAL, total],
];
