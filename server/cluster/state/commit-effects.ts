import type { Address } from '../../../protocol/wire/request.js';
import type { LeaseHolders } from '../../engine/lease-holders.js';
import type { LimitTraffic } from '../../engine/limit-traffic.js';
import type { EventStore } from '../operator/event-store.js';
import type { PubSub } from '../redis/pubsub.js';
import type { Attempt } from './attempt.js';
import type { LockIndex } from './lock-index.js';

/** The parts of a node that learn of an attempt once Redis has confirmed it. */
export interface CommitListeners {
  readonly pubsub: PubSub;
  readonly leaseHolders: LeaseHolders;
  readonly lockIndex: LockIndex;
  readonly events: EventStore;
  readonly traffic: LimitTraffic;
}

/** Makes the attempt's effects known. */
export function announceCommit(
  { traffic, leaseHolders, pubsub, lockIndex, events }: CommitListeners,
  key: string,
  address: Address,
  attempt: Attempt,
): void {
  const { admitted, refused, shadowRefused } = attempt.takes;
  if (admitted + refused > 0) traffic.count(address, admitted, refused);
  if (shadowRefused > 0) traffic.count(address, 0, shadowRefused, true);
  for (const event of attempt.events) events.record(event);
  lockIndex.update(key, attempt.lockEndedMs, attempt.lockEndsMs);
  if (attempt.hasRevokedLeases) leaseHolders.revoke(address);
  if (attempt.shouldNotify) pubsub.notify(key);
}
