import type { Command } from '../../protocol/commands/declaration.js';
import type { Session } from '../engine/session.js';
import { breakerCallMeanings } from './breaker-calls.js';
import { breakerOperatorMeanings } from './breaker-operator.js';
import { breakerMeanings, leaveBreakers } from './breaker.js';
import { channelMeanings } from './channel.js';
import { connectionMeanings } from './connection.js';
import { counterMeanings } from './counter.js';
import { entryMeanings } from './entry.js';
import { inspectMeanings } from './inspect.js';
import { keepMeanings } from './keep.js';
import { limitMeanings } from './limit.js';
import { heldLocks, keepLocks, lockMeanings } from './lock.js';
import type { Context, Meaning } from './meaning.js';
import { operatorMeanings } from './operator.js';
import { queueMeanings } from './queue.js';
import { raterMeanings } from './rater.js';
import { expiryMeanings } from './redis/expiry.js';
import { hashMeanings } from './redis/hashes.js';
import { keyMeanings } from './redis/keys.js';
import { listPopMeanings } from './redis/list-pops.js';
import { listMeanings } from './redis/lists.js';
import { numberMeanings } from './redis/numbers.js';
import { pubsubMeanings } from './redis/pubsub.js';
import { scanMeanings } from './redis/scan.js';
import { serverMeanings } from './redis/server.js';
import { sessionMeanings } from './redis/session.js';
import { streamReadMeanings } from './redis/stream-reads.js';
import { streamMeanings } from './redis/streams.js';
import { stringMeanings } from './redis/strings.js';
import { throttleMeanings } from './redis/throttle.js';

const ALL_MEANINGS = [
  breakerMeanings,
  breakerOperatorMeanings,
  channelMeanings,
  connectionMeanings,
  counterMeanings,
  entryMeanings,
  keepMeanings,
  limitMeanings,
  lockMeanings,
  operatorMeanings,
  queueMeanings,
  raterMeanings,
  breakerCallMeanings,
  expiryMeanings,
  hashMeanings,
  inspectMeanings,
  keyMeanings,
  listMeanings,
  listPopMeanings,
  numberMeanings,
  pubsubMeanings,
  scanMeanings,
  serverMeanings,
  sessionMeanings,
  streamMeanings,
  streamReadMeanings,
  stringMeanings,
  throttleMeanings,
];

const byType: Meaning[] = [];
for (const [command, meaning] of ALL_MEANINGS.flat()) byType[command.type] = meaning;

export function meaningOf(command: Command): Meaning {
  return byType[command.type]!;
}

/** Undoes what a connection's commands have set up for as long as it lasts. */
export function forget(session: Session, context: Context): void {
  context.channels.leaveAll(session);
  context.embedded.watches.end(session);
  leaveBreakers(session, context);
}

/** Has `swap` replace the keyspace, and carries over what connections rely on. */
export function swapKeyspace(context: Context, swap: () => void): void {
  const locks = heldLocks(context);
  swap();
  keepLocks(locks, context);
  for (const [, address] of locks) context.record(address);
  for (const { address } of context.breakerClients.all()) context.announce(address, null);
}
