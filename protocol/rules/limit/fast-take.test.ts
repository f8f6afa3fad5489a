import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FieldReader } from '../../wire/field-reader.js';
import { FrameWriter } from '../../wire/frame-writer.js';
import { tryFastTake } from './fast-take.js';
import { LimitState } from './limit-state.js';
import { parseQuotas } from './quota.js';

const QUOTAS = [
  '3/1s',
  '7/1s:burst=4',
  '5/2s',
  '3/1s:fixed',
  '3/1s,5/2s',
  '5/2s,3/1s',
  '7/1s,4/2s:fixed',
  '3/1s:sliding',
];

function readerOf(bytes) {
  const reader = new FieldReader();
  reader.reset(bytes, 0, bytes.length);
  return reader;
}

test('the fast path gives the same decision, bytes and deadline as the full one, or declines', () => {
  const step = fc.record({
    waitMs: fc.constantFrom(0, 0, 1, 143, 334, 1000, 5000),
    cost: fc.nat(3),
    otherQuota: fc.constantFrom(...QUOTAS),
    isOther: fc.nat(9).map((draw) => draw === 0),
    blockMs: fc.constantFrom(0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 200),
  });
  const seen = new Set();
  const property = fc.property(
    fc.constantFrom(...QUOTAS),
    fc.array(step, { size: 'max', maxLength: 30 }),
    (usual, steps) => {
      let [bytes, idleAtMs, nowMs] = [Buffer.alloc(0), 0, 1_700_000_000_000];
      for (const { waitMs, cost, otherQuota, isOther, blockMs } of steps) {
        nowMs += waitMs;
        if (nowMs >= idleAtMs) bytes = Buffer.alloc(0);
        const quotas = parseQuotas(isOther ? otherQuota : usual);
        const [fast, full, decision] = [new FrameWriter(), new FrameWriter(), {}];
        const fastIdleAtMs = tryFastTake(readerOf(bytes), quotas, cost, nowMs, fast, decision);
        const state = bytes.length === 0 ? new LimitState() : new LimitState().unpack(readerOf(bytes));
        const expected = state.take(quotas, cost, nowMs);
        if (fastIdleAtMs > 0) {
          seen.add(`${quotas.length} ${expected.allowed} ${bytes.length > 0}`);
          if (expected.allowed) state.pack(full);
          expect([decision, fast.take(), fastIdleAtMs, state.hasChanged]).toEqual([
            expected,
            full.take(),
            state.idleAtMs(nowMs),
            expected.allowed,
          ]);
        }
        if (blockMs > 0) state.block(blockMs, nowMs);
        idleAtMs = state.idleAtMs(nowMs);
        state.pack(full);
        bytes = Buffer.from(full.take());
      }
    },
  );
  fc.assert(property, { numRuns: 300 });
  expect(seen.size).toBe(6);
});
