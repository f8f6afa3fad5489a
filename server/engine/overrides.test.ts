import fc from 'fast-check';
import { expect, test } from 'vitest';
import { hashKey } from '../../protocol/rules/limit/key-forms.js';
import { addressFrom } from '../../protocol/wire/request.js';
import { Override } from './override.js';
import { MAX_OVERRIDES, Overrides } from './overrides.js';

const overrideOf = (scope, key, endsMs = Infinity) =>
  new Override({
    scope: Buffer.from(scope),
    key: Buffer.from(key),
    quotaText: '5/1m',
    endsMs,
    user: 'al',
    reason: 'é',
  });

test("a key gets its own override, under either of its forms, or else its limiter's", () => {
  const scope = fc.constantFrom('', 'a', 'ab');
  const entry = fc.tuple(
    fc.constantFrom('', 'a:', 'a\\:b:', 'b:'),
    fc.constantFrom('k', hashKey('k'), '*', '**', ''),
  );
  const step = fc.record({ scope, entry, endsMs: fc.constantFrom(5, Infinity, 'lift') });
  fc.assert(
    fc.property(
      fc.array(step, { maxLength: 25 }),
      fc.array(fc.tuple(scope, entry)),
      fc.constantFrom(4, 5),
      (steps, lookups, nowMs) => {
        const table = new Overrides();
        let model = [];
        const formsOf = ([limiter, key]) =>
          (limiter === '' || key === '*' ? [key] : [key, hashKey(key)]).map((form) => limiter + form);
        for (const { scope, entry, endsMs } of steps.filter((each) => each.entry.join('') !== '*')) {
          const forms = formsOf(entry);
          model = model.filter(
            (old) => old.scope !== scope || !old.forms.some((form) => forms.includes(form)),
          );
          const override = Override.unpack(overrideOf(scope, forms[0], endsMs === 5 ? 5 : Infinity).pack());
          if (endsMs === 'lift') table.at(override.scope, override.key).forEach((old) => table.remove(old));
          else table.add(model[model.push({ scope, forms, override }) - 1].override);
        }
        const live = model.filter(({ override }) => override.endsMs > nowMs);
        const modelled = (scope, key) =>
          live.find((each) => each.scope === scope && each.forms.includes(key))?.override;
        for (const [scope, [limiter, key]] of lookups)
          expect(table.find(addressFrom(Buffer.from(scope), Buffer.from(limiter + key)), nowMs)).toBe(
            modelled(scope, limiter + key) ?? modelled(scope, `${limiter}*`),
          );
        table.prune(nowMs);
        expect(table.all).toEqual(live.map(({ override }) => override));
      },
    ),
  );
});

test('the number of overrides is bounded', () => {
  const table = new Overrides();
  for (let count = 0; count < MAX_OVERRIDES; count++) {
    table.checkRoom();
    table.add(overrideOf('shop', `api:${count}`));
  }
  expect(() => table.checkRoom()).toThrow('at most 10000 overrides');
});
