import fc from 'fast-check';
import { expect, test } from 'vitest';
import { LimitState } from '../../../../protocol/rules/limit/limit-state.js';
import { LeaseSimulation, watchSpends } from '../../../../spec/support/lease-simulation.js';
import { seededRandom } from '../../../../spec/support/random.js';

function uniform(seed) {
  const draw = seededRandom(seed);
  return () => draw(2 ** 30) / 2 ** 30;
}

const sumOf = (admissions) => admissions.reduce((sum, [, cost]) => sum + cost, 0);

function mostInAnyPeriod(admissions, perMs) {
  let [most, sum, first] = [0, 0, 0];
  for (const [atMs, cost] of admissions) {
    for (sum += cost; admissions[first][0] <= atMs - perMs; first++) sum -= admissions[first][1];
    most = Math.max(most, sum);
  }
  return most;
}

/** Exact models, which share no code with the product. Each checks every admission of a run. */
const CHECK = {
  gcra({ limit, perMs, burst }, admissions) {
    // The textbook bucket, in units of 1/perMs token. The part of a token that refills within a millisecond is kept.
    let [level, lastMs, highest] = [0, 0, 0];
    for (const [atMs, cost] of admissions) {
      level = Math.max(level - (atMs - lastMs) * limit, 0) + cost * perMs;
      [lastMs, highest] = [atMs, Math.max(highest, level)];
    }
    expect(highest).toBeLessThan(burst * perMs + Math.min(limit, perMs));
    expect(mostInAnyPeriod(admissions, perMs)).toBeLessThanOrEqual(burst + limit - 1);
  },
  sliding({ limit, perMs }, admissions) {
    expect(mostInAnyPeriod(admissions, perMs)).toBeLessThanOrEqual(limit);
  },
  fixed({ limit, perMs }, admissions, { windowStarts }) {
    const inWindows = (windowStarts.get(perMs) ?? []).map((startMs) =>
      sumOf(admissions.filter(([atMs]) => atMs >= startMs && atMs < startMs + perMs)),
    );
    expect(Math.max(0, ...inWindows)).toBeLessThanOrEqual(limit);
    expect(inWindows.reduce((sum, each) => sum + each, 0)).toBe(sumOf(admissions));
    expect(mostInAnyPeriod(admissions, perMs)).toBeLessThanOrEqual(2 * limit - 1);
  },
};

test('each algorithm keeps its bound among leased and plain takes, delays, losses, pauses, crashes and restarts', async () => {
  watchSpends();
  const quota = fc
    .tuple(
      fc.constantFrom(30, 100, 400),
      fc.constantFrom('90ms', '400ms', '1s', '3s'),
      fc.constantFrom('', ':burst=20', ':sliding', ':fixed'),
    )
    .map(([limit, per, suffix]) => `${limit}/${per}${suffix}`);
  const quotas = fc.uniqueArray(quota, {
    minLength: 1,
    maxLength: 2,
    selector: (text) => text.replace(/^\d+|:burst.*/g, ''),
  });
  const holder = fc.nat(2);
  const step = fc.oneof(
    {
      weight: 8,
      arbitrary: fc.record({
        forMs: fc.constantFrom(5, 40, 300),
        takesPerMs: fc.array(fc.constantFrom(0, 0.05, 0.3, 3), { minLength: 3, maxLength: 3 }),
        how: fc.constantFrom('leased', 'leased', 'leased', 'reserved', 'mixed', 'interrupted'),
      }),
    },
    fc.record({ forMs: fc.constantFrom(80, 600, 1600) }),
    fc.record({ holder, pauseMs: fc.constantFrom(50, 499, 1200, 2000) }),
    fc.record({ holder, loses: fc.constantFrom('requests', 'replies', undefined, undefined) }),
    fc.record({ holder, delayMs: fc.constantFrom(0, 1, 30, 200) }),
    fc.record({ holder, fault: fc.constantFrom('crash', 'restart', 'disconnect', 'close') }),
  );
  let [admitted, roundTrips] = [0, 0];
  const steps = fc.array(step, { minLength: 10, maxLength: 30 });
  const property = fc.asyncProperty(quotas, steps, fc.nat(), async (texts, script, seed) => {
    const random = uniform(seed);
    const world = new LeaseSimulation(texts.join(), 3);
    for (const { forMs = 0, takesPerMs = [], how, holder: index, pauseMs, fault, ...link } of script) {
      const chosen = world.holders[index];
      if (pauseMs !== undefined) chosen.pausedUntilMs = world.nowMs + pauseMs;
      else if (fault === 'disconnect') chosen.keys.suspendAll();
      else if (fault === 'close') chosen.keys.endAll();
      else if (fault !== undefined) world[fault](index);
      else if (chosen !== undefined) Object.assign(chosen, link);
      for (let ms = 0; ms < forMs; ms++) {
        for (const [at, rate] of takesPerMs.entries()) {
          for (let left = Math.floor(rate + random()); left > 0; left--)
            world.take(
              at,
              random() < 0.9 ? 1 : 5,
              how !== 'mixed' ? how : random() < 0.5 ? 'plain' : 'leased',
            );
        }
        await world.tick();
      }
    }
    const admissions = world.admissions.toSorted(([a], [b]) => a - b);
    expect(world.allowedCost).toBeLessThanOrEqual(sumOf(admissions));
    for (const each of world.quotas) CHECK[each.algorithm](each, admissions, world);
    admitted += admissions.length;
    roundTrips += world.roundTrips;
  });
  await fc.assert(property);
  expect([admitted > 10_000, roundTrips > 1000]).toEqual([true, true]);
});

test.for(
  ['', ':sliding', ':fixed'].flatMap((suffix) => [0.5, 1.1, 10].map((load) => [`4000/1s${suffix}`, load])),
)(
  'eight holders of %s at %d times the quota admit 99 in 100 of what an exact limiter does',
  async ([text, load]) => {
    watchSpends();
    const random = uniform(1);
    const world = new LeaseSimulation(text, 8);
    const exact = new LimitState();
    let [calls, exactCost] = [0, 0];
    for (let ms = 0; ms < 9900; ms++) {
      for (let left = Math.floor(2 * 4 * load * random() + random()); left > 0; left--, calls++) {
        world.take(Math.floor(8 * random()), 1);
        exactCost += Number(exact.take(world.quotas, 1, world.nowMs).allowed);
      }
      await world.tick();
    }
    expect(world.allowedCost / exactCost).toBeGreaterThanOrEqual(0.99);
    expect(world.roundTrips / calls).toBeLessThan(load === 1.1 ? 0.35 : 0.05);
  },
);
