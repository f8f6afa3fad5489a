import { EVENTS } from '../../protocol/commands/index.js';
import { type EventType, MAX_EVENTS_PER_REPLY } from '../../protocol/events.js';
import { wholeNumber } from '../../protocol/integer.js';
import type { Item } from '../../protocol/wire/items.js';
import type { Request } from '../../protocol/wire/request.js';
import { MAX_GROUP_BYTES } from '../engine/event-log.js';
import { peekEvent, type StoredEvent, unpackEvent } from '../engine/event.js';
import { type Session, userOf } from '../engine/session.js';
import type { Context, Handlers } from './handler.js';

const DEFAULT_COUNT = 100;

/** These concern every scope, so they are shown with each. */
const ABOUT_ALL_DATA: readonly EventType[] = ['clear.all', 'restore'];

function rowOf(id: number, { atMs, type, scope, key, actor, details }: StoredEvent): Item[] {
  const { user = null, client = null, address = null, reason = null } = actor ?? {};
  return [id, atMs, type, scope ?? null, key ?? null, user, client, address, reason, JSON.stringify(details)];
}

function events(request: Request, session: Session, context: Context): void {
  const { slot } = EVENTS;
  const after = request.number(slot.after);
  const count = wholeNumber('count', request.number(slot.count) || DEFAULT_COUNT, 1, MAX_EVENTS_PER_REPLY);
  const fromMs = request.number(slot.since) === 0 ? 0 : context.wallNow() - request.number(slot.since);
  const onlyScope = request.has(slot.scope) ? request.range(slot.scope) : undefined;
  const user = userOf(session);
  const isShown = (packed: Buffer): boolean => {
    const { atMs, scope } = peekEvent(packed);
    if (atMs < fromMs) return false;
    if (scope !== undefined) return onlyScope?.equals(scope) ?? user.mayRead(scope);
    return (
      (onlyScope === undefined && user.isServerAdmin) || ABOUT_ALL_DATA.includes(unpackEvent(packed).type)
    );
  };
  const rows: Item[][] = [];
  let bytes = 0;
  for (const [id, packed] of context.eventLog.after(after, after === 0 ? 'newest first' : 'oldest first')) {
    if (!isShown(packed)) continue;
    bytes += packed.length;
    if (rows.push(rowOf(id, unpackEvent(packed))) === count || bytes > MAX_GROUP_BYTES / 2) break;
  }
  session.item(request.id, after === 0 ? rows.reverse() : rows);
}

export const eventHandlers: Handlers = [[EVENTS, events]];
