import { isUtf8 } from 'node:buffer';
import type { PrefixedKey } from '../../../../protocol/wire/write-request.js';
import type { CommandSender } from '../transport/command-sender.js';
import type { OnUnavailable, QuotaSet } from './options.js';
import type { LimitResult } from './result.js';
import type { TakeQueues } from './take-queues.js';

/** A limiter's checked settings. */
export interface LimiterConfig {
  readonly scope: Buffer;
  /** What `entryIdOf` puts before a key of this scope. */
  readonly scopeId: string;
  readonly onUnavailable: OnUnavailable;
  readonly isLeased: boolean;
  readonly isShadow: boolean;
  readonly patienceMs: number;
}

/** One key of one limiter. */
export interface LimitEntry {
  readonly config: LimiterConfig;
  /** The limiter's name and the user's key, as they are stored. */
  readonly key: string | Buffer;
}

/** A checked cost against one key. */
export interface Charge extends LimitEntry {
  readonly quotaSet: QuotaSet;
  readonly cost: number;
  /** The same key, in a form that is quicker to send. */
  readonly prefixedKey: PrefixedKey | undefined;
  /** Its `entryIdOf`, once that has been needed. The charge of a busy key is used again and again. */
  id: string | undefined;
  /** If it is set, `takeAll` notes in it when the cost was charged, which `undo` needs. */
  readonly receipt?: Receipt | undefined;
}

export interface Receipt {
  /** By the clock that decided the charge. */
  chargedAtMs?: number;
  /** An older server does not give that time. The charge then counts at least until this time on the client's clock. */
  countsUntilMs?: number;
  /** Set if a call in shadow mode went ahead without being charged, so there is nothing to undo. */
  isVoid?: boolean;
}

export type LimitOperation = 'take' | 'peek' | 'refund';

/** A result that needs no waiting is returned as it is, which saves a request's promises. */
export type Eventually<Result> = Result | Promise<Result>;

/** Resolves with what `decide` returns, or rejects with what it throws. */
export function settleWith<Result>(
  resolve: (result: Promise<Result>) => void,
  decide: () => Eventually<Result>,
): void {
  resolve(new Promise((inner) => inner(decide())));
}

/** Where limiters keep their state: on a Sider server, in this process, or in the user's own store. */
export interface LimitBackend {
  /** Absent if there is no server. */
  readonly sender?: CommandSender;
  readonly takeQueues: TakeQueues;
  /** The patience of a limiter that sets none. */
  readonly patienceMs: number;
  decide(operation: LimitOperation, charge: Charge): Eventually<LimitResult>;
  /** Charges all or none. No two charges may be for the same entry. */
  takeAll(charges: readonly Charge[]): Eventually<LimitResult[]>;
  /** Gives back a charge that has a receipt, in the background. */
  undo(charge: Charge, taken: LimitResult): void;
  /** Counts a refusal that needed no quota's state, for the metrics. */
  countRefusal(charge: Charge): void;
  block(entry: LimitEntry, durationMs: number, reason?: string): Eventually<{ degraded: boolean }>;
  reset(entry: LimitEntry, reason?: string): Eventually<{ degraded: boolean }>;
}

/** Charges that are decided together wait no longer than the least patient of them. */
export function patienceOf(charges: readonly Charge[]): number {
  let patienceMs = Infinity;
  for (const { config } of charges) patienceMs = Math.min(patienceMs, config.patienceMs);
  return patienceMs;
}

export function scopeIdOf(scope: Buffer): string {
  return `${scope.length}:${scope.toString('latin1')}`;
}

/** Returns a string that is unique to the entry. Text and its UTF-8 bytes are the same key. */
export function entryIdOf(scopeId: string, key: string | Buffer): string {
  if (typeof key === 'string') return scopeId + key;
  return isUtf8(key) ? scopeId + key.toString() : `bytes ${scopeId}${key.toString('latin1')}`;
}
