import fc from 'fast-check';
import { expect, test } from 'vitest';
import { answerLease } from './lease-request.js';
import { MAX_LEASES } from './leases.js';
import { LimitState } from './limit-state.js';
import { parseQuotas } from './quota.js';

function keyWith(quotaText) {
  const [state, quotas, startMs] = [new LimitState(), parseQuotas(quotaText), 1_700_000_000_000];
  const defaults = {
    quotaText,
    id: 10,
    spends: [],
    kept: 0,
    costs: [],
    nextCost: 1,
    wanted: 0,
    durationMs: 500,
  };
  return {
    ask: (atMs, request) => answerLease(state, { ...defaults, ...request }, startMs + atMs),
    peek: (atMs, cost = 1) => state.peek(quotas, cost, startMs + atMs),
    run: (method, atMs, cost, ...more) =>
      state[method](quotas, cost, ...[...more, atMs].map((ms) => startMs + ms)),
  };
}

test('a lease is a share of what is free, and shrinks to nothing near the limit', () => {
  const { ask } = keyWith('100/1d');
  const grants = [100, 200, 300].map((id) => ask(0, { id, wanted: 1000 }).tokens);
  expect([grants, ask(0, { id: 400, wanted: 3 }).tokens]).toEqual([[50, 16, 8], 3]);
  expect(ask(0, { id: 500, costs: [20, 4, 1], wanted: 9 })).toMatchObject({
    taken: 1,
    tokens: 0,
    durationMs: 0,
    otherHolders: 4,
    decision: { allowed: false, remaining: 3 },
  });
});

test('leased tokens do not refill, and a report charges the spent ones and returns the rest', () => {
  const { ask, peek } = keyWith('100/1s');
  ask(0, { wanted: 40 });
  expect(peek(400).remaining).toBe(60);
  ask(400, { id: 11, spends: [{ ageMs: 0, tokens: 10 }] });
  expect([peek(400).remaining, peek(500).remaining]).toEqual([90, 100]);
});

test('a lease that is never reported is charged whole, a second after it ends', () => {
  const { ask, peek } = keyWith('100/1s');
  ask(0, { wanted: 40 });
  const { retryAfterMs } = peek(0, 100);
  expect([1499, 1500, 1600].map((atMs) => peek(atMs).remaining)).toEqual([60, 60, 70]);
  expect([retryAfterMs, peek(retryAfterMs - 1, 100).allowed, peek(retryAfterMs, 100).allowed]).toEqual([
    1900,
    false,
    true,
  ]);
});

test('after a request that was lost, the next cannot hand back what that one reported as spent', () => {
  const { ask, peek } = keyWith('100/1d');
  ask(0, { wanted: 40 });
  ask(1, { id: 12 });
  expect([peek(1).remaining, peek(9000).remaining]).toEqual([60, 60]);
});

test('a sliding window counts a spend from when it was made', () => {
  const { ask, peek } = keyWith('100/1s:sliding');
  ask(0, { wanted: 40 });
  ask(400, { id: 11, spends: [300, 100].map((ageMs) => ({ ageMs, tokens: 10 })) });
  expect([1099, 1100, 1300].map((atMs) => peek(atMs).remaining)).toEqual([80, 90, 100]);
});

test('a fixed lease needs an open window, ends with it, and is never carried into the next', () => {
  const { ask, peek, run } = keyWith('100/1s:fixed');
  expect(ask(0, { id: 1, wanted: 40 }).tokens).toBe(0);
  run('take', 0, 1);
  expect(ask(800, { wanted: 40 })).toMatchObject({ tokens: 40, durationMs: 200 });
  expect(run('refund', 900, 99).remaining).toBe(59);
  expect(run('take', 1000, 100).allowed).toBe(true);
  expect(ask(1001, { id: 11, kept: 40, wanted: 40 }).durationMs).toBe(0);
  expect(peek(2000).remaining).toBe(100);
});

test('a key has a bounded number of leases', () => {
  const { ask } = keyWith('1000000000/1d');
  const grants = Array.from({ length: MAX_LEASES + 1 }, (_, at) => ask(0, { id: 10 * at, wanted: 5 }).tokens);
  expect(grants.slice(-2)).toEqual([5, 0]);
});

test('undo removes its own charge from a sliding window, and nothing from a later fixed window', () => {
  const sliding = keyWith('5/1s:sliding');
  for (const atMs of [0, 300, 600]) sliding.run('take', atMs, 1);
  sliding.run('undo', 700, 1, 600);
  expect([700, 1000, 1300].map((atMs) => sliding.peek(atMs).remaining)).toEqual([3, 4, 5]);
  const fixed = keyWith('5/1s:fixed');
  for (const atMs of [0, 1000]) fixed.run('take', atMs, 2);
  expect([fixed.run('undo', 1100, 2, 0).remaining, fixed.run('undo', 1100, 2, 1000).remaining]).toEqual([
    3, 5,
  ]);
});

test('undo takes nothing off a bucket for a charge that is a period old', () => {
  const bucket = keyWith('5/1s');
  bucket.run('take', 0, 1);
  bucket.run('take', 999, 5);
  expect([999, 1000].map((atMs) => bucket.run('undo', atMs, 1, 0).remaining)).toEqual([1, 1]);
});

test('a reverted charge never leaves more than if it had not been made, and as much if no time has passed', () => {
  const takes = fc.array(fc.tuple(fc.constantFrom(0, 0, 30, 143, 600), fc.integer({ min: 1, max: 3 })), {
    maxLength: 6,
  });
  const quota = fc.constantFrom('7/1s', '7/1s:burst=20', '7/1s:sliding');
  const property = fc.property(quota, takes, takes, fc.nat(400), (text, before, between, laterMs) => {
    const [reverted, untouched] = [keyWith(text), keyWith(text)];
    let atMs = 0;
    const takeInBoth = ([waitMs, cost]) =>
      reverted.run('take', (atMs += waitMs), cost).allowed && untouched.run('take', atMs, cost);
    before.forEach(takeInBoth);
    const chargedMs = atMs;
    fc.pre(reverted.run('take', chargedMs, 2).allowed);
    between.forEach(takeInBoth);
    reverted.run('revert', atMs, 2, chargedMs);
    const [actual, ideal] = [reverted, untouched].map(({ peek }) => peek(atMs + laterMs).remaining);
    expect(actual).toBeLessThanOrEqual(ideal);
    if (atMs === chargedMs && between.length === 0) expect(actual).toBe(ideal);
  });
  fc.assert(property, { numRuns: 1000 });
});
