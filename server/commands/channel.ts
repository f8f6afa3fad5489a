// Channels store nothing, so they are not entries. A channel and a key with the same name are unrelated.
import { PUBLISH, SUBSCRIBE, UNSUBSCRIBE } from '../../protocol/commands/index.js';
import type { Request } from '../../protocol/wire/request.js';
import type { Session } from '../engine/session.js';
import type { Context, Handlers } from './handler.js';

export function publish(request: Request, session: Session, { channels }: Context): void {
  const message = request.range(PUBLISH.slot.message);
  channels.deliverByName(request, message);
  channels.deliverByPattern(request, message);
  session.integer(request.id, channels.countReceivers(request));
}

function subscribe(request: Request, session: Session, { channels }: Context): void {
  channels.named.subscribe(request, session, true);
  session.ok(request.id);
}

function unsubscribe(request: Request, session: Session, { channels }: Context): void {
  channels.named.unsubscribe(request, session);
  session.ok(request.id);
}

export const channelHandlers: Handlers = [
  [PUBLISH, publish],
  [SUBSCRIBE, subscribe],
  [UNSUBSCRIBE, unsubscribe],
];
