// The engine's share of the commands that manage a RESP connection. The RESP door does the rest.
import { SimpleString } from '../../../protocol/wire/items.js';
import type { Request } from '../../../protocol/wire/request.js';
import type { Session } from '../../engine/session.js';
import { type Context, redisHandlers } from '../handler.js';

function unwatch(request: Request, session: Session, { watches }: Context): void {
  watches.end(session);
  session.ok(request.id);
}

function reset(request: Request, session: Session, { channels }: Context): void {
  channels.unsubscribeAll(session);
  session.item(request.id, new SimpleString('RESET'));
}

export const sessionHandlers = redisHandlers({
  unwatch,
  reset,
  select: ({ id }, session) => session.ok(id),
});
