import { CANCEL, HELLO, PING } from '../../protocol/commands/index.js';
import { SiderError } from '../../protocol/errors.js';
import { PROTOCOL_REVISION } from '../../protocol/wire/frame.js';
import type { Request } from '../../protocol/wire/request.js';
import { type Session, userOf } from '../engine/session.js';
import type { Context, Handlers } from './handler.js';

export const CANCELLED = new SiderError('CANCELLED', 'the wait was cancelled');

function hello(request: Request, session: Session, context: Context): void {
  const { version, engine, engineId, journal } = context.info();
  const durable = Number(engine === 'redis' || journal !== 'off');
  session.item(
    request.id,
    Object.entries({
      version,
      ...context.sizeBounds,
      durable,
      ...(engineId && { engineId }),
      revision: PROTOCOL_REVISION,
      user: userOf(session).name,
    }).flat(),
  );
}

function ping(request: Request, session: Session): void {
  session.ok(request.id);
}

function cancel(request: Request, session: Session, { waiters }: Context): void {
  waiters.cancel(session, request.number(CANCEL.slot.request), CANCELLED);
  session.ok(request.id);
}

export const connectionHandlers: Handlers = [
  [HELLO, hello],
  [PING, ping],
  [CANCEL, cancel],
];
