import type { Command } from '../../protocol/commands/declaration.js';
import type { Session } from '../engine/session.js';
import { breakerCallHandlers } from './breaker-calls.js';
import { breakerOperatorHandlers } from './breaker-operator.js';
import { breakerHandlers, leaveBreakers } from './breaker.js';
import { channelHandlers } from './channel.js';
import { connectionHandlers } from './connection.js';
import { counterHandlers } from './counter.js';
import { entryHandlers } from './entry.js';
import type { Context, Handler } from './handler.js';
import { inspectHandlers } from './inspect.js';
import { keepHandlers } from './keep.js';
import { limitHandlers } from './limit.js';
import { heldLocks, lockHandlers, restoreLocks } from './lock.js';
import { operatorHandlers } from './operator.js';
import { queueHandlers } from './queue.js';
import { raterHandlers } from './rater.js';
import { expiryHandlers } from './redis/expiry.js';
import { hashHandlers } from './redis/hashes.js';
import { keyHandlers } from './redis/keys.js';
import { listPopHandlers } from './redis/list-pops.js';
import { listHandlers } from './redis/lists.js';
import { numberHandlers } from './redis/numbers.js';
import { pubsubHandlers } from './redis/pubsub.js';
import { scanHandlers } from './redis/scan.js';
import { serverHandlers } from './redis/server.js';
import { sessionHandlers } from './redis/session.js';
import { streamReadHandlers } from './redis/stream-reads.js';
import { streamHandlers } from './redis/streams.js';
import { stringHandlers } from './redis/strings.js';
import { throttleHandlers } from './redis/throttle.js';

const SHARED_HANDLERS = [
  breakerHandlers,
  breakerOperatorHandlers,
  channelHandlers,
  connectionHandlers,
  counterHandlers,
  entryHandlers,
  keepHandlers,
  limitHandlers,
  lockHandlers,
  operatorHandlers,
  queueHandlers,
  raterHandlers,
  breakerCallHandlers,
  expiryHandlers,
  hashHandlers,
  inspectHandlers,
  keyHandlers,
  listHandlers,
  listPopHandlers,
  numberHandlers,
  pubsubHandlers,
  scanHandlers,
  serverHandlers,
  sessionHandlers,
  streamHandlers,
  streamReadHandlers,
  stringHandlers,
  throttleHandlers,
];

const byType: Handler[] = [];
for (const [command, handler] of SHARED_HANDLERS.flat()) byType[command.type] = handler;

export function handlerOf(command: Command): Handler {
  return byType[command.type]!;
}

/** Undoes what a connection's commands have set up for as long as it lasts. */
export function forget(session: Session, context: Context): void {
  context.channels.unsubscribeAll(session);
  context.embedded.watches.end(session);
  leaveBreakers(session, context);
}

/** Has `swap` replace the keyspace, and carries over what connections rely on. */
export function swapKeyspace(context: Context, swap: () => void): void {
  const locks = heldLocks(context);
  swap();
  restoreLocks(locks, context);
  for (const [, address] of locks) context.recordEntry(address);
  for (const { address } of context.breakerClients.all()) context.pushBreakerView(address, null);
}
