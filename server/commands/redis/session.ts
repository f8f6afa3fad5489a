// The engine's part in the commands about a RESP connection. The door does the rest.
import { slotsFrom } from '../../../protocol/redis/args.js';
import { SimpleString } from '../../../protocol/wire/items.js';
import type { Request } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';
import { ABSENT } from '../../keyspace/keyspace.js';
import { type Context, redisHandlers } from '../handler.js';

function watch(request: Request, session: Session, { keyspace, nowMs, embedded }: Context): void {
  for (const slot of slotsFrom(request, 1))
    embedded.watches.add(request.at(slot), session, keyspace.find(request, nowMs) !== ABSENT);
  session.ok(request.id);
}

function unwatch(request: Request, session: Session, { embedded }: Context): void {
  embedded.watches.end(session);
  session.ok(request.id);
}

function reset(request: Request, session: Session, { channels }: Context): void {
  channels.unsubscribeAll(session);
  session.item(request.id, new SimpleString('RESET'));
}

export const sessionHandlers = redisHandlers({
  watch,
  unwatch,
  reset,
  select: ({ id }, session) => session.ok(id),
});
