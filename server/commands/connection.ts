import { CANCEL, HELLO, PING } from '../../protocol/commands.js';
import { SiderError } from '../../protocol/errors.js';
import type { Request } from '../../protocol/request.js';
import type { Session } from '../engine/engine.js';
import { VERSION } from '../version.js';
import type { Context, Meanings } from './meaning.js';

const CANCELLED = new SiderError('CANCELLED', 'the wait was cancelled');

function hello(request: Request, session: Session, { limits, store }: Context): void {
  session.list(
    request.id,
    Object.entries({ version: VERSION, ...limits, durable: Number(store !== undefined) }).flat(),
  );
}

function ping(request: Request, session: Session): void {
  session.ok(request.id);
}

function cancel(request: Request, session: Session, { waiters }: Context): void {
  waiters.cancel(session, request.number(CANCEL.slot.request), CANCELLED);
  session.ok(request.id);
}

export const connectionMeanings: Meanings = [
  [HELLO, hello],
  [PING, ping],
  [CANCEL, cancel],
];
