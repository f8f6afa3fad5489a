import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FieldReader } from '../../wire/field-reader.js';
import { FrameWriter } from '../../wire/frame-writer.js';
import { tryFastTake } from './fast-take.js';
import { LimitState } from './limit-state.js';
import { parseQuotas } from './quota.js';

function readerOf(bytes) {
  const reader = new FieldReader();
  reader.reset(bytes, 0, bytes.length);
  return reader;
}

test('whenever the fast path applies, it agrees with LimitState', () => {
  const quota = fc
    .constantFrom('7/1s', '7/1s', '7/1s', '1000/1s:burst=3', '9/7ms', '7/1s:fixed')
    .map((text) => parseQuotas(text)[0]);
  let taken = 0;
  fc.assert(
    fc.property(
      fc.array(fc.tuple(quota, fc.nat(3), fc.nat(400), fc.nat(40)), { size: 'medium' }),
      (steps) => {
        let [packed, nowMs] = [Buffer.of(0), 1_700_000_000_000];
        for (const [each, cost, passMs, blocks] of steps) {
          nowMs += passMs;
          const [fast, general, decision] = [
            new FrameWriter(),
            new FrameWriter(),
            { allowed: true, retryAfterMs: 0, tightest: 0 },
          ];
          const idleAtMs = tryFastTake(readerOf(packed), each, cost, nowMs, fast, decision);
          const state = new LimitState().unpack(readerOf(packed));
          const expected = [state.take([each], cost, nowMs), state.idleAtMs(nowMs)];
          if (blocks === 0 && idleAtMs === 0) state.block(5, nowMs);
          state.pack(general);
          packed = general.take();
          if (idleAtMs === 0) continue;
          taken++;
          expect([decision, idleAtMs, fast.take()]).toEqual([...expected, packed]);
        }
      },
    ),
  );
  expect(taken).toBeGreaterThan(0);
});
