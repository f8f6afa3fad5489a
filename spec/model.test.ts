import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ReferenceModel } from './support/model.js';
import { sandbox } from './support/sandbox.js';
import { short, TYPE, u32, u8, v1 } from './support/wire.js';

const SCOPES = ['', 'a', 'a:b'];
const scope = fc.constantFrom(...SCOPES);
const partition = fc.constantFrom('0', '7', '255');

const commandsOf = ({ key, value, step, ttl }) => [
  fc.tuple(fc.constant('keep'), scope, key, value, ttl),
  fc.tuple(fc.constant('count'), scope, key, step, ttl),
  fc.tuple(fc.constant('rate'), scope, key, step, partition, ttl),
  fc.tuple(fc.constant('queue'), scope, key, value),
  fc.tuple(fc.constantFrom('dequeue', 'get', 'clear'), scope, key),
  fc.tuple(fc.constant('get'), scope, key, partition),
];

const viaClient = fc.oneof(
  ...commandsOf({
    key: fc.constantFrom('', 'c', 'b:c'),
    value: fc.oneof(
      fc.constantFrom('', 'nil'),
      fc.string({ unit: 'grapheme' }),
      fc.nat(40_000).map((n) => 'x'.repeat(n)),
    ),
    step: fc.oneof({ weight: 5, arbitrary: fc.nat(3) }, fc.constantFrom(2 ** 52, 2 ** 53 - 1)),
    ttl: fc.constantFrom(undefined, 0, 1, 2, 999, 1000, 5000),
  }),
  fc.tuple(fc.constantFrom('total', 'rates'), scope, fc.constantFrom('', 'c')),
);

const viaVersion1 = fc.oneof(
  ...commandsOf({
    key: fc.constantFrom('c', 'b:c'),
    value: fc.string(),
    step: fc.constantFrom(0, 1, 255),
    ttl: fc.constantFrom(0, 1000, 5000),
  }),
);

const steps = fc.array(
  fc.oneof(
    { weight: 16, arbitrary: fc.record({ version: fc.constant(2), call: viaClient }) },
    { weight: 8, arbitrary: fc.record({ version: fc.constant(1), call: viaVersion1 }) },
    {
      weight: 1,
      arbitrary: fc.record({
        version: fc.constantFrom(1, 2),
        call: fc.tuple(fc.constant('clearAll'), scope),
      }),
    },
    { weight: 4, arbitrary: fc.record({ advanceMs: fc.constantFrom(1, 2, 998, 999, 1000, 4000) }) },
  ),
  { maxLength: 150, size: 'max' },
);

const CLIENT_CALLS = {
  keep: (shop, key, value, ttl) => shop.keep(key, value, { ttl }),
  count: (shop, key, step, ttl) => shop.count(key, { step, ttl }),
  rate: (shop, key, step, name, ttl) => shop.rate(key, name, { step, ttl }),
};

const V1_TAILS = {
  keep: (value, ttl) => [u32(ttl / 1000), short(value)],
  count: (step, ttl) => [u8(step), u32(ttl / 1000)],
  rate: (step, name, ttl) => [u8(name), u8(step), u32(ttl / 1000)],
  queue: (value) => [short(value)],
  get: (name) => (name === undefined ? [] : [u8(name)]),
};

function asVersion1(name, result) {
  if (result?.code !== undefined) return expect.stringMatching(/^error: /);
  return name === 'get' ? Buffer.from(result || 'nil').toString('latin1') : 'ok';
}

test('random commands over both versions, among random clock steps, do what the naive model does', async () => {
  const { sider, clock, wire } = await sandbox();
  const old = await wire();
  const property = fc.asyncProperty(steps, async (run) => {
    await Promise.all(SCOPES.map((name) => sider.scope(name).clearAll()));
    const model = new ReferenceModel();
    for (const { advanceMs, version, call } of run) {
      if (advanceMs !== undefined) {
        clock.advance(advanceMs);
        model.nowMs += advanceMs;
        continue;
      }
      const [name, scopeName, ...args] = call;
      const expected = model[name](scopeName, ...args);
      if (version === 1) {
        const tail = V1_TAILS[name]?.(...args.slice(1)) ?? [];
        const request = v1(TYPE[name.toUpperCase()] ?? TYPE.CLEAR, scopeName, args[0] ?? '', ...tail);
        expect(await old.ask1(request)).toEqual(asVersion1(name, expected));
      } else {
        const shop = sider.scope(scopeName);
        const result = await (CLIENT_CALLS[name]?.(shop, ...args) ?? shop[name](...args)).catch(
          ({ code }) => ({ code }),
        );
        expect(result === undefined ? 'ok' : result).toEqual(expected);
      }
    }
  });
  await fc.assert(property);
});
