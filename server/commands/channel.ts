// Channels hold nothing, so they are not entries: a channel and a key of the same name have no bearing on each other.
import { PUBLISH, SUBSCRIBE, UNSUBSCRIBE } from '../../protocol/commands.js';
import type { Request } from '../../protocol/request.js';
import type { Session } from '../engine/engine.js';
import type { Context, Meanings } from './meaning.js';

function publish(request: Request, session: Session, { subscribers }: Context): void {
  const audience = subscribers.at(request);
  audience?.tell('message', request.range(PUBLISH.slot.message));
  session.integer(request.id, audience?.members.size ?? 0);
}

function subscribe(request: Request, session: Session, { subscribers }: Context): void {
  subscribers.join(request, session, true);
  session.ok(request.id);
}

function unsubscribe(request: Request, session: Session, { subscribers }: Context): void {
  subscribers.leave(request, session);
  session.ok(request.id);
}

export function leaveChannels(session: Session, { subscribers }: Context): void {
  for (const { address } of subscribers.of(session)) subscribers.leave(address, session);
}

export const channelMeanings: Meanings = [
  [PUBLISH, publish],
  [SUBSCRIBE, subscribe],
  [UNSUBSCRIBE, unsubscribe],
];
