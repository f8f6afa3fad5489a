import { describe, expect, test } from 'vitest';
import { clientOf, failureOf, sandbox } from './support/sandbox.js';

const times = (count, call) => Promise.all(Array.from({ length: count }, (_, index) => call(index)));

describe('addresses', () => {
  test('a scope and a key are never joined', async () => {
    const { sider } = await sandbox();
    const pairs = [
      ['a:b', 'c'],
      ['a', 'b:c'],
      ['ab', ''],
      ['', 'ab'],
      ['a', 'b'],
      ['', ''],
    ];
    for (const [index, [scope, key]] of pairs.entries()) await sider.scope(scope).keep(key, `${index}`);
    for (const [index, [scope, key]] of pairs.entries())
      expect(await sider.scope(scope).get(key)).toBe(`${index}`);
  });

  test('the longest scope, key and value are stored whole', async () => {
    const { sider } = await sandbox();
    const scope = sider.scope(Buffer.alloc(65_535, 0xfe));
    const key = Buffer.alloc(65_535, 0xff);
    const value = Buffer.alloc(16 * 1024 * 1024, 'abcdefg');
    await scope.keep(key, value);
    expect(value.equals(await scope.getBuffer(key))).toBe(true);
    expect(await scope.get(key.subarray(1))).toBeNull();
  });

  test.for([
    ['scope', (sider) => sider.scope('12345').keep('k', 'v')],
    ['key', (sider) => sider.scope('s').get('12345')],
    ['value', (sider) => sider.scope('s').queue('k', '12345')],
  ])('a %s over its limit is refused, naming the flag', async ([name, call]) => {
    const { sider } = await sandbox({ maxScopeSize: 4, maxKeySize: 4, maxValueSize: 4 });
    expect(await failureOf(call(sider))).toMatchObject({
      code: 'TOO_LARGE',
      message: `the ${name} is 5 bytes, over the server's limit of 4 (--max-${name}-size)`,
    });
    expect(await sider.scope('s').get('k')).toBeNull();
    await sider.scope('1234').keep('1234', '1234');
  });
});

describe('keep', () => {
  test('a value lasts to the millisecond', async () => {
    const { shop, clock } = await sandbox();
    await shop.keep('greeting', 'hello', { ttl: '10s' });
    clock.advance(9999);
    expect(await shop.get('greeting')).toBe('hello');
    clock.advance(1);
    expect(await shop.get('greeting')).toBeNull();
  });

  test('a new value replaces the old ttl', async () => {
    const { shop, clock } = await sandbox();
    await shop.keep('greeting', 'hello', { ttl: '1s' });
    await shop.keep('greeting', 'howdy');
    clock.advance('1h');
    expect(await shop.get('greeting')).toBe('howdy');
  });
});

describe('count', () => {
  test('each step leaves after its own ttl', async () => {
    const { shop, clock } = await sandbox();
    expect(await shop.count('logins', { step: 2, ttl: '10s' })).toBe(2);
    expect(await shop.count('logins', { step: 5, ttl: '1m' })).toBe(7);
    clock.advance('11s');
    expect(await shop.total('logins')).toBe(5);
    clock.advance('49s');
    expect([await shop.total('logins'), await shop.get('logins')]).toEqual([0, null]);
  });

  test('a total is exact up to 2^53 - 1, and a step past it changes nothing', async () => {
    const { shop } = await sandbox();
    await shop.count('big', { step: 2 ** 53 - 2 });
    expect((await failureOf(shop.count('big', { step: 2 }))).code).toBe('OVERFLOW');
    expect(await shop.count('big')).toBe(2 ** 53 - 1);
  });

  test('no step is lost among many clients', async () => {
    const { server, shop } = await sandbox();
    const totals = await times(200, () => {
      const own = clientOf(server.url).scope('shop');
      return times(20, () => own.count('hits'));
    });
    expect(new Set(totals.flat()).size).toBe(4000);
    expect(await shop.total('hits')).toBe(4000);
  });
});

describe('rate', () => {
  test('a percentage is rounded down, and follows the decay', async () => {
    const { shop, clock } = await sandbox();
    await shop.rate('checkout', 'ok', { step: 2, ttl: '10s' });
    await shop.rate('checkout', 'failed', { ttl: '30s' });
    expect(await times(3, (at) => shop.get('checkout', ['ok', 'failed', 'slow'][at]))).toEqual([
      '66',
      '33',
      '0',
    ]);
    clock.advance('10s');
    expect([await shop.get('checkout', 'failed'), await shop.rates('checkout')]).toEqual([
      '100',
      { failed: 1 },
    ]);
    clock.advance('20s');
    expect([await shop.get('checkout', 'failed'), await shop.rates('checkout')]).toEqual([null, {}]);
  });

  test('a rater has at most 256 partitions, and one that has decayed makes room', async () => {
    const { shop, clock } = await sandbox();
    await times(256, (index) => shop.rate('codes', `p${index}`, { ttl: index === 0 ? '1s' : '1m' }));
    expect((await failureOf(shop.rate('codes', 'another'))).code).toBe('TOO_MANY');
    clock.advance('1s');
    await shop.rate('codes', 'another');
    expect(Object.keys(await shop.rates('codes'))).toHaveLength(256);
  });

  test('any text is a partition', async () => {
    const { shop } = await sandbox();
    for (const name of ['__proto__', 'échec ☕']) await shop.rate('odd', name);
    expect(Object.entries(await shop.rates('odd'))).toEqual([
      ['__proto__', 1],
      ['échec ☕', 1],
    ]);
  });
});

describe('types', () => {
  const makers = {
    keep: (shop) => shop.keep('k', 'v'),
    counter: (shop) => shop.count('k'),
    rater: (shop) => shop.rate('k', 'ok'),
    queue: (shop) => shop.queue('k', 'v'),
  };
  const readers = {
    counter: (shop) => shop.total('k'),
    rater: (shop) => shop.get('k', 'ok'),
    queue: (shop) => shop.dequeue('k'),
  };

  test.for(Object.keys(makers))(
    'a command for another type names the %s and leaves it alone',
    async (type) => {
      const { shop } = await sandbox();
      await makers[type](shop);
      const read = () => shop.get('k', type === 'rater' ? 'ok' : undefined);
      const before = await read();
      for (const [other, call] of [...Object.entries(makers), ...Object.entries(readers)]) {
        if (other === type) continue;
        const error = await failureOf(call(shop));
        expect(error.code).toBe('WRONG_TYPE');
        expect(error.message).toContain(`"k" in scope "shop" is a ${type}`);
      }
      expect(await read()).toBe(before);
    },
  );

  test('an error shows a hostile name as short, harmless text', async () => {
    const { shop } = await sandbox();
    const key = `\x1b[2J\n${'x'.repeat(5000)}`;
    await shop.keep(key, 'v');
    const { message } = await failureOf(shop.count(key));
    expect(message).toMatch(/^"\\x1b\[2J\\nx{75}"\.\.\. in scope "shop" is a keep/);
  });
});

describe('clear', () => {
  test('clearing a scope takes effect at once, and spares other scopes and later writes', async () => {
    const { sider, shop, clock } = await sandbox();
    await times(20_000, (index) => shop.keep(`k${index}`, 'old'));
    await sider.scope('shop2').keep('k1', 'other');
    const [, cleared] = await Promise.all([shop.clearAll(), shop.get('k2'), shop.keep('k1', 'new')]);
    clock.advance('1m');
    expect([cleared, await shop.get('k1'), await sider.scope('shop2').get('k1')]).toEqual([
      null,
      'new',
      'other',
    ]);
  });
});
