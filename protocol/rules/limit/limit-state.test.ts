import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FieldReader } from '../../wire/field-reader.js';
import { FrameWriter } from '../../wire/frame-writer.js';
import { LimitState } from './limit-state.js';
import { ALGORITHMS, checkQuota, formatQuotas, parseQuotas } from './quota.js';

const YEAR_MS = 365 * 86_400_000;
const START_MS = 1_700_000_000_123;

function readerOf(write) {
  const [writer, reader] = [new FrameWriter(), new FieldReader()];
  write(writer);
  reader.reset(writer.bytes, 0, writer.length);
  return reader;
}
const repacked = (state) => new LimitState().unpack(readerOf((writer) => state.pack(writer)));

/**
 * Naive models, which compute the remaining allowance from the list of admitted calls. The gcra model is the
 * textbook algorithm, in exact fractions.
 */
const REMAINING = {
  gcra({ limit, perMs, burst }, taken, nowMs) {
    const scaled = (ms) => BigInt(ms) * BigInt(limit);
    let arrival = 0n;
    for (const [atMs, cost] of taken) {
      // If the bucket became full within the call's millisecond, the call counts from that instant. This gains
      // it less than one token.
      const earliest = scaled(atMs) - (arrival > scaled(atMs - 1) ? BigInt(perMs - 1) : 0n);
      arrival = (arrival > earliest ? arrival : earliest) + BigInt(cost) * BigInt(perMs);
    }
    const ahead = arrival > scaled(nowMs) ? arrival - scaled(nowMs) : 0n;
    return Number((BigInt(burst) * BigInt(perMs) - ahead) / BigInt(perMs));
  },
  sliding: ({ limit, perMs }, taken, nowMs) =>
    taken.reduce((left, [atMs, cost]) => left - (nowMs - atMs < perMs ? cost : 0), limit),
  fixed({ limit, perMs }, taken, nowMs) {
    let [startMs, used] = [-Infinity, 0];
    for (const [atMs, cost] of taken)
      [startMs, used] = atMs - startMs < perMs ? [startMs, used + cost] : [atMs, cost];
    return nowMs - startMs < perMs ? limit - used : limit;
  },
};

const sizes = fc.oneof(fc.integer({ min: 1, max: 12 }), fc.constantFrom(1e6, 1e12 + 1, 2 ** 50 + 1));
const quota = fc
  .tuple(
    sizes,
    fc.constantFrom(1, 7, 1000, 60_001, YEAR_MS),
    fc.constantFrom(0.5, 1, 3),
    fc.constantFrom(...ALGORITHMS),
  )
  .map(([limit, perMs, share, algorithm]) =>
    checkQuota(limit, perMs, algorithm === 'gcra' ? Math.ceil(limit * share) : undefined, algorithm),
  );
const quotaLists = fc.uniqueArray(quota, {
  minLength: 1,
  maxLength: 3,
  selector: (it) => `${it.algorithm} ${it.perMs}`,
});
const share = fc.constantFrom(0, 0, 1e-9, 0.001, 0.1, 0.37, 0.999, 1);

test('takes agree with a naive model, to the millisecond, whether or not it is packed between them', () => {
  const steps = fc.array(fc.tuple(share, share, fc.boolean()), { maxLength: 40, size: 'max' });
  const property = fc.property(quotaLists, steps, (quotas, script) => {
    let [state, nowMs] = [new LimitState(), START_MS];
    const taken = [];
    const remainingAt = (atMs) => Math.min(...quotas.map((it) => REMAINING[it.algorithm](it, taken, atMs)));
    const isWholeAt = (atMs) => quotas.every((it) => REMAINING[it.algorithm](it, taken, atMs) === it.burst);
    for (const [waitShare, costShare, isPacked] of script) {
      nowMs += Math.ceil(waitShare * quotas[0].perMs);
      if (isPacked) state = repacked(state);
      const cost = Math.max(Math.floor(costShare * Math.min(...quotas.map(({ burst }) => burst))), 1);
      const fits = remainingAt(nowMs) >= cost;
      const { allowed, remaining, retryAfterMs, resetAfterMs } = state.take(quotas, cost, nowMs);
      if (fits) taken.push([nowMs, cost]);
      expect([allowed, remaining]).toEqual([fits, remainingAt(nowMs)]);
      expect([isWholeAt(nowMs + resetAfterMs - 1), isWholeAt(nowMs + resetAfterMs)]).toEqual([false, true]);
      expect(state.idleAtMs(nowMs) - nowMs - resetAfterMs).toBeOneOf([0, 1]);
      if (!fits)
        expect([
          remainingAt(nowMs + retryAfterMs - 1) >= cost,
          remainingAt(nowMs + retryAfterMs) >= cost,
        ]).toEqual([false, true]);
    }
  });
  fc.assert(property);
});

test.for([
  ['one a year', 1, YEAR_MS, YEAR_MS / 4, 400],
  ['three a second', 3, 1000, 1, 300_000],
  ['seven in 13ms', 7, 13, 1, 130_000],
  ['a million a second', 1e6, 1000, 1, 100_000],
  ['a million and one a second', 1e6 + 1, 1000, 7, 100_000],
])('%s does not drift', ([, limit, perMs, stepMs, steps]) => {
  const quotas = [checkQuota(limit, perMs, undefined)];
  const state = new LimitState();
  let admitted = 0;
  for (let step = 0; step <= steps; step++) {
    const nowMs = START_MS + step * stepMs;
    const { remaining } = state.peek(quotas, 0, nowMs);
    if (state.take(quotas, remaining, nowMs).allowed) admitted += remaining;
  }
  expect(admitted).toBe(limit + (limit * steps * stepMs) / perMs);
});

test.for([3, 700, 999])('a caller paced at %d a second with a burst of 1 gets its whole rate', (limit) => {
  const quotas = [checkQuota(limit, 1000, 1)];
  let [state, admitted] = [new LimitState(), 0];
  for (let nowMs = START_MS, idleAtMs = 0; nowMs < START_MS + 10_000;) {
    if (nowMs >= idleAtMs) state = new LimitState();
    const { allowed, retryAfterMs } = state.take(quotas, 1, nowMs);
    if (allowed) [admitted, idleAtMs, state] = [admitted + 1, state.idleAtMs(nowMs), repacked(state)];
    nowMs += retryAfterMs;
  }
  expect(admitted).toBe(10 * limit);
});

test('a sliding window holds in every span, with refunds and past the point where steps are merged', () => {
  const steps = fc.array(fc.tuple(fc.nat(6), fc.nat(9)), { minLength: 1500, maxLength: 1500 });
  const property = fc.property(steps, (script) => {
    const quotas = parseQuotas('300/2s:sliding');
    const state = new LimitState();
    const kept = [];
    let nowMs = START_MS;
    for (const [waitMs, draw] of script) {
      nowMs += waitMs;
      if (draw > 0 && state.take(quotas, 1, nowMs).allowed) kept.push(nowMs);
      if (draw > 0 || kept.length < 50) continue;
      kept.splice(-1 - waitMs * 7, 1);
      state.refund(quotas, 1, nowMs);
    }
    expect(kept.filter((atMs, index) => index >= 300 && atMs - kept[index - 300] < 2000)).toEqual([]);
    expect(kept.length).toBeGreaterThan(300);
  });
  fc.assert(property, { numRuns: 15 });
});

test('no refund lifts what remains over the limit', () => {
  const property = fc.property(quotaLists, fc.nat(), fc.nat(100), (quotas, cost, waitMs) => {
    const state = new LimitState();
    const whole = state.peek(quotas, 1, START_MS);
    state.take(quotas, 1, START_MS);
    expect(state.refund(quotas, cost + 1, START_MS + waitMs)).toEqual(whole);
    expect(state.take(quotas, whole.remaining, START_MS + waitMs).remaining).toBe(0);
  });
  fc.assert(property);
});

test('quotas survive being written as text, and any other text is understood or refused by name', () => {
  fc.assert(
    fc.property(quotaLists, (quotas) => void expect(parseQuotas(formatQuotas(quotas))).toEqual(quotas)),
  );
  const pieces = fc.array(
    fc.constantFrom('1', '0', '99999999999999999', '/', 's', ':', ',', 'burst=', 'fixed', '-', '.'),
  );
  const property = fc.property(pieces, fc.constantFrom('', '5/1', '5/1s:'), (parts, start) => {
    let quotas;
    try {
      quotas = parseQuotas(start + parts.join(''));
    } catch (error) {
      return void expect(error.code).toBe('BAD_ARGUMENT');
    }
    for (const { limit, perMs, burst } of quotas)
      for (const it of [limit, perMs, burst]) expect(Number.isSafeInteger(it) && it > 0).toBe(true);
  });
  fc.assert(property, { numRuns: 1000 });
});

test('a varint holds any safe integer', () => {
  const property = fc.property(fc.maxSafeNat(), fc.nat(53), (wide, shift) => {
    const value = Math.floor(wide / 2 ** shift);
    const reader = readerOf((writer) => writer.varint(value));
    expect([reader.varint('value'), reader.remaining]).toEqual([value, 0]);
  });
  fc.assert(property, { numRuns: 1000 });
});
