import { GET, RATE, RATES } from '../../protocol/commands/index.js';
import { Rater } from '../../protocol/rules/rater.js';
import { Keyed } from '../../protocol/wire/items.js';
import type { Request } from '../../protocol/wire/request.js';
import type { Session } from '../engine/session.js';
import { entryType, selfPacking, wrongType } from '../keyspace/entry-type.js';
import { ABSENT, type Entry } from '../keyspace/keyspace.js';
import { decayed, store } from './decaying.js';
import type { Context, Meanings } from './meaning.js';

export const raterType = entryType<Rater>({
  id: 3,
  name: 'rater',
  timesItself: true,
  storage: selfPacking(() => new Rater()),
});

function rate(request: Request, session: Session, context: Context): void {
  const { partition, step, ttl } = RATE.slot;
  const entry = context.keyspace.findOfType(raterType, request, context.nowMs);
  const rater = entry === ABSENT ? new Rater() : decayed(raterType, entry, context);
  context.keyspace.room.check();
  const { weight } = rater;
  rater.add(request.label(partition), request.number(step), request.number(ttl), context.nowMs);
  store(raterType, request, entry, rater, weight, context);
  session.ok(request.id);
}

function rates(request: Request, session: Session, context: Context): void {
  const entry = context.keyspace.findOfType(raterType, request, context.nowMs);
  const counts = entry === ABSENT ? [] : decayed(raterType, entry, context).counts();
  session.item(request.id, new Keyed(counts.map(([name, count]) => [Buffer.from(name, 'latin1'), count])));
}

export function getRater(entry: Entry, request: Request, session: Session, context: Context): void {
  const { partition } = GET.slot;
  if (!request.has(partition)) throw wrongType(request, raterType, 'so get needs a partition');
  session.integer(request.id, decayed(raterType, entry, context).percent(request.label(partition)));
}

export const raterMeanings: Meanings = [
  [RATE, rate],
  [RATES, rates],
];
