import fc from 'fast-check';
import { expect, test } from 'vitest';
import { FieldReader } from '../../wire/field-reader.js';
import { FrameWriter } from '../../wire/frame-writer.js';
import { FleetBulkhead, PERMIT_LEASE_MS } from './fleet-bulkhead.js';
import { RetryBudget } from './retry-budget.js';

function stored(value) {
  const [writer, reader] = [new FrameWriter(), new FieldReader()];
  value.pack(writer);
  reader.reset(writer.bytes, 0, writer.length);
  return new value.constructor().unpack(reader);
}

test('the permits that clients may rely on never exceed the cap, and a refusal means that they are held or set aside', () => {
  const step = fc.record({
    ms: fc.constantFrom(0, 0, 50, 600, 6000),
    client: fc.nat(3),
    keeps: fc.nat(10),
    uses: fc.nat(10),
    waiting: fc.nat(8),
  });
  fc.assert(
    fc.property(
      fc.integer({ min: 1, max: 12 }),
      fc.array(step, { maxLength: 50, size: 'max' }),
      (limit, steps) => {
        let [bulkhead, now] = [new FleetBulkhead(), 1];
        const clients = [0, 1, 2, 3].map(() => ({ permits: 0, endsAt: 0 }));
        for (const { ms, client, keeps, uses, waiting } of steps) {
          now += ms;
          for (const each of clients) if (each.endsAt <= now) each.permits = 0;
          const kept = Math.min(keeps, clients[client].permits);
          const inUse = Math.min(uses, kept);
          (bulkhead = stored(bulkhead)).advance(now);
          const permits = bulkhead.request({ client, limit, kept, inUse, waiting }, now);
          const maxFree = clients[client].permits === 0 ? 0 : Math.ceil(limit / 10);
          clients[client] = { permits, endsAt: now + PERMIT_LEASE_MS };
          const held = clients.reduce((sum, each) => sum + each.permits, 0);
          expect([permits >= kept, held <= limit, bulkhead.heldPermits]).toEqual([true, true, held]);
          if (permits < inUse + waiting)
            expect([limit - held <= maxFree, bulkhead.scarcity.recall > 0]).toEqual([true, true]);
        }
      },
    ),
  );
});

test.for([
  [12, 3],
  [2, 3],
])('clients that always want more share a cap of %i among %i', ([limit, count]) => {
  const bulkhead = new FleetBulkhead();
  const clients = Array.from({ length: count }, (_, client) => ({ client, inUse: 0, total: 0 }));
  for (let now = 1; now <= 300; now++) {
    for (const each of clients) {
      bulkhead.advance(now);
      const inUse = Math.max(each.inUse - 1, 0);
      each.inUse = bulkhead.request(
        { client: each.client, limit, kept: inUse, inUse, waiting: limit - inUse },
        now,
      );
      each.total += each.inUse;
    }
  }
  for (const { total } of clients) expect(total / ((300 * limit) / count)).toBeGreaterThan(0.7);
});

test('after an overload, clients that were refused keep no permit from the others', () => {
  const bulkhead = new FleetBulkhead();
  const ask = (client, inUse, waiting) => (
    bulkhead.advance(1),
    bulkhead.request({ client, limit: 2, kept: inUse, inUse, waiting }, 1)
  );
  const clients = Array.from({ length: 40 }, (_, client) => client);
  expect([ask(99, 0, 2), clients.map((client) => ask(client, 0, 1)), ask(99, 0, 0)]).toEqual([
    2,
    clients.map(() => 0),
    0,
  ]);
  expect(clients.reverse().map((client) => ask(client, 0, 1) - ask(client, 0, 0))).toEqual(
    clients.map(() => 1),
  );
});

test('retries never exceed their share of the first attempts, or the floor', () => {
  const step = fc.record({ firstAttempts: fc.nat(40), wanted: fc.nat(20) });
  fc.assert(
    fc.property(fc.nat(200), fc.nat(10), fc.array(step), (percent, minRetries, steps) => {
      let [budget, first, retries] = [new RetryBudget(), 0, 0];
      for (const { firstAttempts, wanted } of steps) {
        first += firstAttempts;
        const granted = Math.min(
          wanted,
          (budget = stored(budget)).available({ percent, minRetries }, first + retries, 1),
        );
        budget.spend(granted, 1000, 1);
        expect(retries + granted).toBe(
          Math.min(retries + wanted, Math.max(Math.floor((first * percent) / 100), minRetries)),
        );
        retries += granted;
      }
      expect(budget.retries(2000)).toBe(0);
    }),
  );
});
