import type { Command } from '../../protocol/declaration.js';
import type { Session } from '../engine/engine.js';
import { breakerOperatorMeanings } from './breaker-operator.js';
import { breakerMeanings, leaveBreakers } from './breaker.js';
import { channelMeanings, leaveChannels } from './channel.js';
import { connectionMeanings } from './connection.js';
import { counterMeanings } from './counter.js';
import { entryMeanings } from './entry.js';
import { keepMeanings } from './keep.js';
import { limitMeanings } from './limit.js';
import { heldLocks, keepLocks, lockMeanings } from './lock.js';
import type { Context, Meaning } from './meaning.js';
import { operatorMeanings } from './operator.js';
import { queueMeanings } from './queue.js';
import { raterMeanings } from './rater.js';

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
];

const byType: Meaning[] = [];
for (const [command, meaning] of ALL_MEANINGS.flat()) byType[command.type] = meaning;

export function meaningOf(command: Command): Meaning {
  return byType[command.type]!;
}

/** Undoes what a connection's commands have set up for as long as it lasts. */
export function forget(session: Session, context: Context): void {
  leaveChannels(session, context);
  leaveBreakers(session, context);
}

/** Has `swap` replace the keyspace, and carries over what connections rely on. */
export function swapKeyspace(context: Context, swap: () => void): void {
  const locks = heldLocks(context);
  swap();
  keepLocks(locks, context);
  for (const [, address] of locks) context.record(address);
  for (const audience of context.breakerClients.all()) audience.tell('breaker', null);
  context.waiters.wakeAll();
}
