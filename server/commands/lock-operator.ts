// The commands that show who holds a lock, and who waits for it.
import { LOCK_LIST, LOCK_SHOW } from '../../protocol/commands/index.js';
import type { Item } from '../../protocol/wire/items.js';
import { type Address, copyAddress, type Request, scopeAndKeyOf } from '../../protocol/wire/request.js';
import type { Session } from '../engine/session.js';
import type { Entry } from '../keyspace/keyspace.js';
import type { Context, Handlers } from './handler.js';
import { listedEntries } from './listing.js';
import { loadLock, lockType } from './lock.js';

export const MAX_LISTED_LOCKS = 1000;
/** A listing chooses from this many locks. */
export const MAX_EXAMINED_LOCKS = 10_000;
/** How many holders, and how many waiters, a listing names for each lock, and `lock show` for one. */
const [LISTED_NAMES, SHOWN_NAMES] = [5, 1000];

const HELD_MS_COLUMN = LOCK_LIST.columns!.indexOf('heldMs');

function ageOf(sinceMs: number, nowMs: number): number | null {
  return sinceMs > 0 ? Math.max(nowMs - sinceMs, 0) : null;
}

const nameOf = ({ name }: { name: string }): Buffer => Buffer.from(name, 'latin1');

/** Returns undefined if nobody holds the lock or waits for it. The longest holder comes first. */
export function lockRow(address: Address, context: Context): Item[] | undefined {
  const { nowMs, waiters } = context;
  const lock = loadLock(address, context);
  const leases = [...lock.leases];
  if (leases.length + waiters.countAt(address) === 0) return undefined;
  return [
    ...scopeAndKeyOf(copyAddress(address)),
    leases.length,
    leases.slice(0, LISTED_NAMES).map(nameOf),
    ageOf(leases[0]?.grantedMs ?? 0, nowMs),
    Math.max(lock.lastEndsMs - nowMs, 0),
    waiters.countAt(address),
    waiters.clientsAt(address, LISTED_NAMES).map(nameOf),
  ];
}

export function sortLongestHeldFirst(rows: Item[][]): Item[][] {
  const heldMs = (row: Item[]): number => (row[HELD_MS_COLUMN] as number | null) ?? 0;
  return rows.sort((a, b) => heldMs(b) - heldMs(a)).slice(0, MAX_LISTED_LOCKS);
}

function list(request: Request, session: Session, context: Context): void {
  const { keyspace } = context;
  const grantedMs = (entry: Entry): number => {
    const [first] = keyspace.objectOf(lockType, entry).leases;
    return first?.grantedMs ?? 0;
  };
  const addresses = listedEntries(lockType, request, session, context)
    .slice(0, MAX_EXAMINED_LOCKS)
    .map((entry) => [entry, grantedMs(entry)] as const)
    .sort((a, b) => a[1] - b[1])
    .slice(0, MAX_LISTED_LOCKS)
    .map(([entry]) => keyspace.addressOf(entry));
  const rows = addresses.map((address) => lockRow(address, context)).filter((row) => row !== undefined);
  session.item(request.id, sortLongestHeldFirst(rows));
}

function show(request: Request, session: Session, context: Context): void {
  const { nowMs } = context;
  const holders = [...loadLock(request, context).leases]
    .slice(0, SHOWN_NAMES)
    .map((lease) => [
      lease.isRevoked ? 'revoked' : 'holding',
      nameOf(lease),
      ageOf(lease.grantedMs, nowMs),
      lease.endsMs - nowMs,
    ]);
  const waiters = context.waiters
    .clientsAt(request, SHOWN_NAMES)
    .map((waiter) => ['waiting', nameOf(waiter), ageOf(waiter.sinceMs, nowMs), null]);
  session.item(request.id, [...holders, ...waiters]);
}

export const lockOperatorHandlers: Handlers = [
  [LOCK_LIST, list],
  [LOCK_SHOW, show],
];
