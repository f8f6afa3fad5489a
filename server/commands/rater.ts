import { GET, RATE, RATES } from '../../protocol/commands/index.js';
import { Rater } from '../../protocol/rules/rater.js';
import { MapItem } from '../../protocol/wire/items.js';
import type { Request } from '../../protocol/wire/request.js';
import type { Session } from '../engine/session.js';
import { entryType, selfPacking, wrongType } from '../keyspace/entry-type.js';
import { ABSENT, type Entry } from '../keyspace/keyspace.js';
import { loadDecayed, saveDecaying } from './decaying.js';
import type { Context, Handlers } from './handler.js';

export const raterType = entryType<Rater>({
  id: 3,
  name: 'rater',
  derivesDeadline: true,
  storage: selfPacking(() => new Rater()),
});

function rate(request: Request, session: Session, context: Context): void {
  const { partition, step, ttl } = RATE.slot;
  const entry = context.keyspace.findOfType(raterType, request, context.nowMs);
  const rater = entry === ABSENT ? new Rater() : loadDecayed(raterType, entry, context);
  context.keyspace.memory.check();
  const { memoryBytes } = rater;
  rater.add(request.label(partition), request.number(step), request.number(ttl), context.nowMs);
  saveDecaying(raterType, request, entry, rater, memoryBytes, context);
  session.ok(request.id);
}

function rates(request: Request, session: Session, context: Context): void {
  const entry = context.keyspace.findOfType(raterType, request, context.nowMs);
  const counts = entry === ABSENT ? [] : loadDecayed(raterType, entry, context).counts();
  session.item(request.id, new MapItem(counts.map(([name, count]) => [Buffer.from(name, 'latin1'), count])));
}

export function getRater(entry: Entry, request: Request, session: Session, context: Context): void {
  const { partition } = GET.slot;
  if (!request.has(partition)) throw wrongType(request, raterType, 'so get needs a partition');
  session.integer(request.id, loadDecayed(raterType, entry, context).percent(request.label(partition)));
}

export const raterHandlers: Handlers = [
  [RATE, rate],
  [RATES, rates],
];
