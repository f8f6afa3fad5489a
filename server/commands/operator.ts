import { CLIENTS, INFO } from '../../protocol/commands/index.js';
import { type Item, MapItem } from '../../protocol/wire/items.js';
import type { Request } from '../../protocol/wire/request.js';
import type { Session } from '../engine/session.js';
import type { Context, Handlers } from './handler.js';

function clients(request: Request, session: Session, context: Context): void {
  session.item(request.id, context.clients.rows());
}

function info(request: Request, session: Session, context: Context): void {
  session.item(request.id, new MapItem(Object.entries(context.info()) as [string, Item][]));
}

export const operatorHandlers: Handlers = [
  [CLIENTS, clients],
  [INFO, info],
];
