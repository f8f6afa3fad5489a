import fc from 'fast-check';
import { expect, test } from 'vitest';
import { DecayingCounter } from './decaying-counter.js';
import { Rater } from './rater.js';

const moves = (constraints, maxPauseMs) =>
  fc.array(
    fc.record({
      pauseMs: fc.nat(maxPauseMs),
      step: fc.integer({ min: 1, max: 9 }),
      ttlMs: fc.oneof(fc.constantFrom(0, 1, 99, 1000, 3000), fc.integer({ min: 1, max: 20_000 })),
    }),
    { ...constraints, size: 'max' },
  );

/** Applies the moves and then lets every step expire. At each point, the total must agree with the steps' ttls. */
function play(run, latenessOf) {
  const counter = new DecayingCounter();
  const steps = [];
  const sumOf = (isIn) =>
    steps.reduce((sum, each) => sum + (each.ttlMs === 0 || isIn(each) ? each.step : 0), 0);
  let nowMs = 1_700_000_000_000;
  for (const { pauseMs, step, ttlMs } of [...run, ...Array(300).fill({ pauseMs: 71, step: 0, ttlMs: 0 })]) {
    counter.decay((nowMs += pauseMs));
    counter.add(step, ttlMs, nowMs);
    steps.push({ step, ttlMs, dueMs: nowMs + ttlMs });
    const least = sumOf(({ dueMs }) => dueMs > nowMs);
    const most = sumOf((each) => each.dueMs + latenessOf(each.ttlMs) > nowMs);
    if (counter.total < least || counter.total > most)
      expect.fail(`${counter.total} is outside ${least} to ${most}`);
    if (counter.total > 0 !== counter.lastDeadlineMs > nowMs) expect.fail('the last deadline is wrong');
  }
  expect(counter.pendingDeadlines).toBe(0);
}

test('up to 256 pending steps each expire on their exact millisecond', () => {
  fc.assert(fc.property(moves({ minLength: 200, maxLength: 256 }, 3), (run) => play(run, () => 0)));
});

test('past that, a step never expires early, and is at most 1% of its ttl late', () => {
  const property = fc.property(moves({ minLength: 900, maxLength: 1200 }, 4), (run) =>
    play(run, (ttlMs) => ttlMs / 100),
  );
  fc.assert(property, { numRuns: 25 });
});

test.for([
  ['one ttl', () => 60_000, 256 + 201],
  ['a different ttl each time', (step) => 60_000 + ((step * 7919) % 40_000), 256 + 201],
])('the memory of a hot counter with %s does not depend on its traffic', ([, ttlOf, bound]) => {
  const counter = new DecayingCounter();
  let most = 0;
  for (let step = 0; step < 1_000_000; step++) {
    counter.decay(step >> 1);
    counter.add(1, ttlOf(step), step >> 1);
    most = Math.max(most, counter.pendingDeadlines);
  }
  expect(most).toBeLessThanOrEqual(bound);
});

test("a rater's percentage is exact at any size", () => {
  const property = fc.property(
    fc.nat(100),
    fc.bigInt(1n, 2n ** 46n),
    fc.bigInt(-1n, 1n),
    (percent, unit, nudge) => {
      const part = BigInt(percent) * unit + nudge;
      fc.pre(part >= 0n && part <= 100n * unit);
      const rater = new Rater();
      rater.add('part', Number(part), 0, 0);
      rater.add('rest', Number(100n * unit - part), 0, 0);
      expect(rater.percent('part')).toBe(nudge < 0n ? percent - 1 : Number(part / unit));
    },
  );
  fc.assert(property, { numRuns: 1000 });
});
