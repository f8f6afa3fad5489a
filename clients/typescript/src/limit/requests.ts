// The fields and the replies of the limit commands that have more than a few.
import { LIMIT_TAKE } from '../../../../protocol/commands/index.js';
import type { LeaseReply, LeaseRequest } from '../../../../protocol/rules/limit/lease-request.js';
import type { FieldReader } from '../../../../protocol/wire/field-reader.js';
import { FrameWriter } from '../../../../protocol/wire/frame-writer.js';
import { LIST } from '../../../../protocol/wire/frame.js';
import { packVarints } from '../../../../protocol/wire/varints.js';
import { writeAllFields } from '../../../../protocol/wire/write-request.js';
import { nextNumber, readListHeader } from '../transport/decoders.js';
import type { Charge } from './backend.js';
import type { LocalCounts } from './key-lease.js';
import { type LimitResult, nextOverride, nextResult, withOverride } from './result.js';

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
    config.isShadow ? 1 : undefined,
  ];
}

export function asLeaseReply(type: number, content: FieldReader): LeaseReply {
  readListHeader(type, content, 9);
  const { allowed, remaining, retryAfterMs, resetAfterMs, quotaIndex } = nextResult(content);
  const [taken, tokens, durationMs, otherHolders] = [
    nextNumber(content),
    nextNumber(content),
    nextNumber(content),
    nextNumber(content),
  ];
  const decision = {
    allowed,
    remaining,
    retryAfterMs,
    resetAfterMs,
    tightest: quotaIndex,
    override: nextOverride(content),
  };
  return { decision, taken, tokens, durationMs, otherHolders };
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
  const results = charges.map(({ receipt }) => {
    const result = nextResult(content);
    const atMs = nextNumber(content);
    if (receipt !== undefined) receipt.chargedAtMs = atMs;
    return result;
  });
  if (content.remaining === 0 || content.uint8('item type') !== LIST) return results;
  readListHeader(LIST, content, charges.length);
  return results.map((result) => withOverride(result, nextOverride(content)));
}
