import { COUNT, TOTAL } from '../../protocol/commands/index.js';
import { Tally } from '../../protocol/rules/tally.js';
import type { Request } from '../../protocol/wire/request.js';
import type { Session } from '../engine/session.js';
import { entryType, selfPacking } from '../keyspace/entry-type.js';
import { ABSENT, type Entry } from '../keyspace/keyspace.js';
import { decayed, store } from './decaying.js';
import type { Context, Meanings } from './meaning.js';

export const counterType = entryType<Tally>({
  id: 2,
  name: 'counter',
  timesItself: true,
  storage: selfPacking(() => new Tally()),
});

function count(request: Request, session: Session, context: Context): void {
  const entry = context.keyspace.findOfType(counterType, request, context.nowMs);
  const tally = entry === ABSENT ? new Tally() : decayed(counterType, entry, context);
  if (entry === ABSENT || request.number(COUNT.slot.ttl) > 0) context.keyspace.room.check();
  const { weight } = tally;
  tally.add(request.number(COUNT.slot.step), request.number(COUNT.slot.ttl), context.nowMs);
  store(counterType, request, entry, tally, weight, context);
  session.integer(request.id, tally.total);
}

function total(request: Request, session: Session, context: Context): void {
  const entry = context.keyspace.findOfType(counterType, request, context.nowMs);
  if (entry === ABSENT) session.integer(request.id, 0);
  else getCounter(entry, request, session, context);
}

export function getCounter(entry: Entry, request: Request, session: Session, context: Context): void {
  session.integer(request.id, decayed(counterType, entry, context).total);
}

export const counterMeanings: Meanings = [
  [COUNT, count],
  [TOTAL, total],
];
