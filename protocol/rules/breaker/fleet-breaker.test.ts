import fc from 'fast-check';
import { expect, test } from 'vitest';
import { CallMetrics, mergeResults, NO_RESULTS } from './call-metrics.js';
import { FleetBreaker } from './fleet-breaker.js';
import { DEFAULT_POLICY } from './policy.js';
import { readView, viewItems } from './view.js';

/** A naive breaker that follows the manual, and keeps every call in a list. */
class Model {
  state = 'closed';
  held = false;
  trips = 0;
  epoch = 0;
  sinceMs = 0;
  calls = [];
  probes = [];

  constructor(policy) {
    this.policy = policy;
  }

  enter(state, nowMs) {
    Object.assign(this, { state, sinceMs: nowMs, epoch: this.epoch + 1, calls: [], probes: [] });
  }

  open(nowMs) {
    this.trips++;
    this.enter('open', nowMs);
  }

  get openMs() {
    return Math.min(this.policy.openFor * 2 ** Math.max(this.trips - 1, 0), this.policy.maxOpenFor);
  }

  pass(nowMs) {
    const ageMs = nowMs - this.sinceMs;
    if (this.state === 'open' && !this.held && ageMs >= this.openMs) this.enter('half-open', nowMs);
    if (this.state === 'closed' && ageMs >= this.policy.window && ageMs >= this.openMs) this.trips = 0;
  }

  /** Returns the call, or undefined if the breaker refuses it. */
  begin(client, nowMs) {
    const call = { client, epoch: this.epoch, beganMs: nowMs };
    if (this.state === 'closed') return call;
    const taken = this.probes.filter(
      (it) => it.outcome === 'ok' || (!it.outcome && nowMs - it.beganMs < this.policy.probeLease),
    );
    const hasJustFailed = this.failedProbers(nowMs).has(client);
    if (this.state === 'open' || taken.length >= this.policy.probes || hasJustFailed) return undefined;
    this.probes.push(call);
    return call;
  }

  failedProbers(nowMs) {
    const recent = this.probes.filter(
      (it) => ['failed', 'slow'].includes(it.outcome) && nowMs - it.endedMs < this.policy.openFor,
    );
    return new Set(recent.map(({ client }) => client));
  }

  end(call, outcome, nowMs) {
    const { policy } = this;
    const isBad = (it) => ['failed', 'slow'].includes(it);
    const failsAgain =
      isBad(outcome) &&
      !this.failedProbers(nowMs).has(call.client) &&
      this.probes.some((it) => it.client === call.client && isBad(it.outcome)) &&
      !this.probes.some((it) => it.outcome === 'ok');
    Object.assign(call, { outcome, endedMs: nowMs });
    if (call.epoch !== this.epoch) return;
    if (this.state === 'half-open') {
      if (failsAgain || this.failedProbers(nowMs).size >= policy.quorum) this.open(nowMs);
      else if (this.probes.filter((it) => it.outcome === 'ok').length === policy.probes)
        this.enter('closed', nowMs);
      return;
    }
    if (outcome !== 'ignored') this.calls.push(call);
    const recent = this.calls.filter(({ endedMs }) => nowMs - endedMs < policy.window);
    const reaches = (kind, rate) =>
      recent.length >= policy.minimumCalls &&
      recent.filter((it) => it.outcome === kind).length * 100 >= rate * recent.length;
    const streak = this.calls.length - 1 - this.calls.findLastIndex((it) => it.outcome !== 'failed');
    const isFailing =
      reaches('failed', policy.failureRate) ||
      (policy.slowCallRate > 0 && reaches('slow', policy.slowCallRate)) ||
      (policy.consecutiveFailures > 0 && streak >= policy.consecutiveFailures);
    const latest = new Map(recent.map((it) => [it.client, it.outcome]));
    const witnesses = [...latest.values()].filter((it) => it !== 'ok').length;
    if (isFailing && !this.held && (policy.quorum === 1 || witnesses >= policy.quorum)) this.open(nowMs);
  }
}

const RESULTS = {
  ok: { ...NO_RESULTS, successes: 1 },
  slow: { ...NO_RESULTS, successes: 1, slow: 1 },
  failed: { ...NO_RESULTS, failures: 1 },
  ignored: NO_RESULTS,
};

const between = (min, max) => fc.integer({ min, max });
const policies = fc.record({
  failureRate: fc.constantFrom(1, 34, 50, 100),
  minimumCalls: between(1, 5),
  window: between(5, 40),
  openFor: between(1, 8),
  maxOpenFor: between(8, 30),
  probes: between(1, 3),
  probeLease: between(1, 10),
  consecutiveFailures: between(0, 3),
  slowCallRate: fc.constantFrom(0, 50),
  slowCallAfter: fc.constant(1),
  quorum: between(1, 2),
});
const weighted = (weight, ...parts) => ({
  weight,
  arbitrary: fc.tuple(...parts.map((part) => (part.generate ? part : fc.constant(part)))),
});
const steps = fc.array(
  fc.oneof(
    weighted(24, 'begin', fc.nat(2)),
    weighted(24, 'end', fc.nat(9), fc.constantFrom('ok', 'ok', 'ok', 'failed', 'failed', 'slow', 'ignored')),
    weighted(12, 'wait', between(1, 9)),
    weighted(1, 'hold', fc.constantFrom('open', 'closed')),
    weighted(4, 'release'),
  ),
  { minLength: 50, maxLength: 300, size: 'max' },
);

test('random calls, waits and holds leave it in the state of the model', () => {
  const seen = new Set();
  const property = fc.property(policies, steps, (policy, script) => {
    let nowMs = 0;
    const model = new Model(policy);
    const breaker = new FleetBreaker(nowMs);
    breaker.declare(policy, 0, nowMs);
    const running = [];
    for (const [step, argument, outcome] of script) {
      const before = model.state;
      if (step === 'wait') nowMs += argument;
      model.pass(nowMs);
      breaker.advance(nowMs);
      const { state, epoch } = breaker.view(nowMs);
      if (step === 'begin') {
        const call = model.begin(argument, nowMs);
        const permit = state === 'closed' ? 0 : breaker.acquirePermit(argument, 0, nowMs);
        expect(state === 'closed' || permit > 0).toBe(call !== undefined);
        if (call) running.push({ call, client: argument, permit, epoch });
      } else if (step === 'end' && running.length > 0) {
        const [{ call, ...ticket }] = running.splice(argument % running.length, 1);
        model.end(call, outcome, nowMs);
        breaker.report({ ...RESULTS[outcome], ...ticket, batchForMs: 0, openLocallyForMs: 0 }, nowMs);
      } else if (step === 'hold' || (step === 'release' && model.held)) {
        Object.assign(model, { held: step === 'hold', trips: 0 }).enter(argument ?? 'closed', nowMs);
      }
      if (step === 'hold') breaker.hold(argument, nowMs);
      if (step === 'release') breaker.release(nowMs);
      expect(breaker.view(nowMs)).toMatchObject({ state: model.state, isHeld: model.held });
      if (step === 'wait' || step === 'end') seen.add(`${before} > ${model.state}`);
    }
  });
  fc.assert(property);
  for (const change of ['closed > open', 'open > half-open', 'half-open > open', 'half-open > closed']) {
    expect(seen).toContain(change);
  }
});

test('however successes are batched, it opens only if the calls so far exceed the threshold', () => {
  const calls = fc.array(fc.tuple(fc.nat(7), fc.nat(9)), { maxLength: 200, size: 'max' });
  const property = fc.property(calls, between(1, 9), (script, failingTenths) => {
    const breaker = new FleetBreaker(0);
    breaker.declare({ ...DEFAULT_POLICY, minimumCalls: 5 }, 0, 0);
    const batches = new Map();
    const report = (client, successes, failures, batchForMs) => {
      successes += batches.get(client) ?? 0;
      if (batchForMs > 0) batches.set(client, 0);
      else batches.delete(client);
      breaker.report(
        { ...NO_RESULTS, client, epoch: 0, permit: 0, successes, failures, batchForMs, openLocallyForMs: 0 },
        0,
      );
    };
    let failed = 0;
    for (const [index, [client, draw]] of script.entries()) {
      const fails = draw < failingTenths;
      failed += Number(fails);
      if (fails) report(client, 0, 1, 0);
      else if (batches.has(client)) batches.set(client, batches.get(client) + 1);
      else report(client, 1, 0, 1000);
      for (const other of [...batches.keys()])
        if (breaker.view(0).reportRequestMs > 0) report(other, 0, 0, 0);
      const isDue = index >= 4 && failed * 2 > index;
      if (breaker.view(0).state === 'open') {
        expect(isDue).toBe(true);
        break;
      }
      if (fails && isDue) expect(breaker.view(0).calls).toBeLessThan(5);
    }
  });
  fc.assert(property);
});

test('merged results count the same as results added one by one', () => {
  const policy = { ...DEFAULT_POLICY, consecutiveFailures: 5 };
  const property = fc.property(fc.array(fc.constantFrom(...Object.values(RESULTS))), (all) => {
    const [apart, joined] = [new CallMetrics(), new CallMetrics()];
    for (const results of all) apart.add(results, policy, 0);
    joined.add(all.reduce(mergeResults, NO_RESULTS), policy, 0);
    expect(joined.counts(0)).toEqual(apart.counts(0));
  });
  fc.assert(property);
});

test('a view survives the wire, and a damaged one is refused', () => {
  const view = new FleetBreaker(5).view(5);
  expect(readView([...viewItems(view), 'a later field'])).toEqual(view);
  const property = fc.property(
    fc.nat(viewItems(view).length - 1),
    fc.constantFrom(-1, null, true, [], 2 ** 60),
    (at, item) => {
      expect(() => readView(viewItems(view).with(at, item))).toThrow(/missing or out of range/);
    },
  );
  fc.assert(property);
});

test('the most recent state that clients restore wins, in whatever order they reconnect', () => {
  const snapshots = [
    [{ state: 'open', isHeld: false, trips: 1, changesInMs: 500 }, 1],
    [{ state: 'open', isHeld: true, trips: 0, changesInMs: 0 }, 2],
    [{ state: 'closed', isHeld: false, trips: 0, changesInMs: 0 }, 3],
  ];
  const property = fc.property(fc.shuffledSubarray(snapshots, { minLength: 1 }), (returning) => {
    const breaker = new FleetBreaker(10);
    for (const [snapshot, receivedMs] of returning) breaker.restore(snapshot, receivedMs, 10);
    expect(breaker.view(10)).toMatchObject(returning.toSorted((a, b) => b[1] - a[1])[0][0]);
  });
  fc.assert(property);
});
