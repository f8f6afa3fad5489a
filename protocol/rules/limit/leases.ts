// A lease is a number of tokens that are set aside for one client, which spends them without asking. They count against
// the quota, and do not refill, until the client reports what it spent. So a token counts from before it is spent until
// at least as long afterwards as a plain take would, and each algorithm keeps its bound.
//
// The journal stores lease requests and runs them again, so the numbers in this file are part of the storage format.
import type { FieldReader } from '../../wire/field-reader.js';
import type { FrameWriter } from '../../wire/frame-writer.js';
import type { Meter } from './meter.js';
import { type CheckedQuota, parseQuotas } from './quota.js';

export const MAX_LEASE_MS = 1000;
/** How long after its end a lease can still be reported. After that, it is charged whole. */
export const REPORT_GRACE_MS = 1000;
/** The most leases on one key. Further clients get none, and go on with exact takes. */
export const MAX_LEASES = 512;

export interface Lease {
  id: number;
  tokens: number;
  /** Its tokens may be spent before this time. */
  endsMs: number;
  readonly quotaText: string;
  readonly quotas: readonly CheckedQuota[];
}

/** Leases share their quotas while `parseQuotas` has them cached, which it may not if each key has its own. */
export function memoryOfLeases(leases: readonly Lease[]): number {
  let bytes = 0;
  for (let at = 0; at < leases.length; at++) {
    const { quotas, quotaText } = leases[at]!;
    const isShared = at > 0 && quotas === leases[at - 1]!.quotas;
    bytes += 200 + quotaText.length + (isShared ? 0 : 200 + 150 * quotas.length);
  }
  return bytes;
}

export function packLease({ id, tokens, endsMs, quotaText }: Lease, writer: FrameWriter): void {
  writer.varint(id);
  writer.varint(tokens);
  writer.varint(endsMs);
  writer.latin1(quotaText);
}

export function unpackLease(reader: FieldReader): Lease {
  const [id, tokens, endsMs] = [reader.varint('lease'), reader.varint('tokens'), reader.varint('time')];
  const quotaText = reader.latin1('quota');
  return { id, tokens, endsMs, quotaText, quotas: parseQuotas(quotaText) };
}

/** Returns the earliest time at which a token can have been spent, and still count against the quota now. */
export function countsSinceMs(quota: CheckedQuota, meter: Meter | undefined, nowMs: number): number {
  switch (quota.algorithm) {
    case 'gcra':
      return -Infinity;
    case 'sliding':
      return nowMs - quota.perMs + 1;
    case 'fixed':
      return meter?.used ? nowMs + meter.msUntil(0, nowMs) - quota.perMs : Infinity;
  }
}

/** Returns how many leased tokens count against a quota. */
export function leasedTokens(
  leases: readonly Lease[],
  quota: CheckedQuota,
  meter: Meter | undefined,
  nowMs: number,
): number {
  const sinceMs = countsSinceMs(quota, meter, nowMs);
  let sum = 0;
  // A key's leases nearly always have the same quotas, so each list is searched once.
  let searched: Lease['quotas'] | undefined;
  let hasQuota = false;
  for (const { quotas, tokens, endsMs } of leases) {
    if (quotas !== searched)
      hasQuota = (searched = quotas).some(
        ({ algorithm, perMs }) => algorithm === quota.algorithm && perMs === quota.perMs,
      );
    if (hasQuota && endsMs > sinceMs) sum += tokens;
  }
  return sum;
}

/** Returns the longest time for which tokens that are charged now count, beyond those that are in use already. */
export function extraMsFor(
  tokens: number,
  { algorithm, limit, perMs }: CheckedQuota,
  usedMs: number,
): number {
  if (algorithm === 'gcra') return Math.ceil((tokens / limit) * perMs);
  // A busy sliding window keeps a charge up to 1% longer than its period.
  return algorithm === 'sliding' ? Math.max(Math.ceil(perMs * 1.01) - usedMs, 0) : 0;
}

/** Returns the time until every lease has been reported or charged whole. */
export function msUntilCharged(leases: readonly Lease[], nowMs: number): number {
  return leases.reduce((lastMs, { endsMs }) => Math.max(lastMs, endsMs), 0) + REPORT_GRACE_MS - nowMs;
}
