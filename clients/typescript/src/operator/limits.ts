import { LIMIT_OVERRIDES, LIMIT_SHOW } from '../../../../protocol/commands/index.js';
import type { SiderError } from '../../../../protocol/errors.js';
import { checkOptions } from '../../../../protocol/options.js';
import { matchesGlob } from '../../../../protocol/redis/glob.js';
import { REDIS } from '../../../../protocol/redis/table.js';
import { readReply } from '../../../../protocol/wire/replies.js';
import { nameBytes } from '../../../../protocol/wire/write-request.js';
import { type ListOptions, scanNames } from '../data/scan.js';
import type { CommandSender } from '../transport/command-sender.js';
import { recordOf } from './records.js';

const SHOWN_AT_ONCE = 500;

/** A limiter's key, as the server knows it. */
export interface LimitStatus {
  /** With several quotas, this and `remaining` are those of the tightest. */
  used: number;
  remaining: number | null;
  /** The quota that the key was last charged under, such as `100/1m`. It is null if nothing is in use. */
  quota: string | null;
  /** How many tokens clients hold in leases. */
  leased: number;
  resetAfterMs: number;
  /** How much longer the key is blocked, or 0. */
  blockedMs: number;
  /** The quota of the override that applies, or null. The other `override` fields are then null too. */
  override: string | null;
  /** What the override was set for: the key, or `limiter:*`. */
  overrideKey: string | null;
  /** It is also null if the override lasts until it is lifted. */
  overrideLeftMs: number | null;
  overrideUser: string | null;
  overrideReason: string | null;
}

export interface ListedLimit extends LimitStatus {
  /** The limiter's name, a colon and the key. */
  key: string;
}

export interface ListedOverride {
  scope: string;
  key: string;
  quota: string;
  /** It is null if the override lasts until it is lifted. */
  leftMs: number | null;
  user: string;
  reason: string | null;
}

export async function showLimit(
  sender: CommandSender,
  scope: Buffer,
  key: Buffer | string,
): Promise<LimitStatus | null> {
  return recordOf(await sender.call(LIMIT_SHOW, [scope, key], readReply));
}

/** Yields the keys that have an override, and then the other keys that are in use or blocked. */
async function* limitKeys(
  sender: CommandSender,
  scope: Buffer,
  options?: ListOptions,
): AsyncGenerator<Buffer, void> {
  checkOptions(options, ['match']);
  const pattern = nameBytes('match', options?.match ?? '*');
  const overrides = (await sender.call(LIMIT_OVERRIDES, [scope], readReply)) as [Buffer, Buffer][];
  const overridden = overrides.map(([, key]) => key).filter((key) => matchesGlob(pattern, key));
  yield* overridden;
  const seen = new Set(overridden.map((key) => key.toString('latin1')));
  for await (const key of scanNames(sender, REDIS.scan, scope, options, 'limit'))
    if (!seen.has(key.toString('latin1'))) yield key;
}

export async function* listLimits(
  sender: CommandSender,
  scope: Buffer,
  options?: ListOptions,
): AsyncGenerator<ListedLimit, void> {
  const show = async (key: Buffer): Promise<ListedLimit[]> => {
    // The key may have expired, or got another type, since it was listed.
    const status = await showLimit(sender, scope, key).catch((error: SiderError) =>
      error.code === 'WRONG_TYPE' ? null : Promise.reject(error),
    );
    return status === null ? [] : [{ key: key.toString(), ...status }];
  };
  const keys: Buffer[] = [];
  const showAll = async (): Promise<ListedLimit[]> => (await Promise.all(keys.splice(0).map(show))).flat();
  for await (const key of limitKeys(sender, scope, options))
    if (keys.push(key) === SHOWN_AT_ONCE) yield* await showAll();
  yield* await showAll();
}
