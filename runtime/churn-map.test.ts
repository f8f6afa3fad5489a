import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ChurnMap } from './churn-map.js';

test('it keeps what a Map keeps, across its copies', () => {
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(20), fc.boolean()), { minLength: 1 }), (steps) => {
      const maps = [new ChurnMap(), new Map()];
      for (let at = 0; at < 3000; at++) {
        const [key, isSet] = steps[at % steps.length];
        for (const map of maps) void (isSet ? map.set(key, at) : map.delete(key));
      }
      expect([maps[0].values(), maps[0].get(3)]).toEqual([[...maps[1].values()], maps[1].get(3)]);
    }),
    { numRuns: 30 },
  );
});
