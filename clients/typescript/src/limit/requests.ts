// The fields and the replies of the limit commands that have more than a few.
import { LIMIT_TAKE } from '../../../../protocol/commands/index.js';
import type { LeaseReply, LeaseRequest } from '../../../../protocol/rules/limit/lease-request.js';
import type { FieldReader } from '../../../../protocol/wire/field-reader.js';
import { FrameWriter } from '../../../../protocol/wire/frame-writer.js';
import { packVarints } from '../../../../protocol/wire/varints.js';
import { writeAllFields } from '../../../../protocol/wire/write-request.js';
import { nextNumber, readListHeader } from '../transport/decoders.js';
import type { Charge } from './backend.js';
import type { LocalCounts } from './key-lease.js';
import { type LimitResult, nextResult } from './result.js';

const writer = new FrameWriter();

export function leaseArgs(
  { config, key, quotaSet }: Charge,
  request: LeaseRequest,
  counts: LocalCounts,
): unknown[] {
  return [
    config.scope,
    key,
    quotaSet.encoded,
    request.id,
    packVarints(request.spends.flatMap(({ ageMs, tokens }) => [ageMs, tokens])),
    request.kept,
    packVarints(request.costs),
    request.nextCost,
    request.wanted,
    request.durationMs,
    counts.admitted,
    counts.refused,
  ];
}

export function asLeaseReply(type: number, content: FieldReader): LeaseReply {
  readListHeader(type, content, 9);
  const { allowed, remaining, retryAfterMs, resetAfterMs, quotaIndex } = nextResult(content);
  return {
    decision: { allowed, remaining, retryAfterMs, resetAfterMs, tightest: quotaIndex },
    taken: nextNumber(content),
    tokens: nextNumber(content),
    durationMs: nextNumber(content),
    otherHolders: nextNumber(content),
  };
}

/** The bytes are valid until the next call. */
export function packTakes(charges: readonly Charge[]): Buffer {
  writer.length = 0;
  for (const { config, key, quotaSet, cost } of charges)
    writeAllFields(writer, LIMIT_TAKE, [config.scope, key, quotaSet.encoded, cost]);
  return writer.take();
}

/** Also fills in the charges' receipts. */
export function readTakeAllReply(
  type: number,
  content: FieldReader,
  charges: readonly Charge[],
): LimitResult[] {
  readListHeader(type, content, 6 * charges.length);
  return charges.map(({ receipt }) => {
    const result = nextResult(content);
    const atMs = nextNumber(content);
    if (receipt !== undefined) receipt.chargedAtMs = atMs;
    return result;
  });
}
