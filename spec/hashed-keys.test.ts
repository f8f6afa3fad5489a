// An operator gives the command line a key as the caller sends it, though the middleware stores only its hash.
import { once } from 'node:events';
import express from 'express';
import { describe, expect, onTestFinished, test } from 'vitest';
import { limitExpress } from '../clients/typescript/src/http/index.js';
import { systemClock } from '../runtime/clock.js';
import { run, SIDER } from './support/processes.js';
import { redisServer } from './support/resp.js';
import { sandbox } from './support/sandbox.js';

describe.for(['the embedded engine', 'a node'])('on %s', (engine) => {
  async function site(context, { name = 'api', header = 'x-api-key' } = {}) {
    const redis = engine === 'a node' && (await redisServer(context));
    const { server, shop } = await sandbox(
      redis ? { engine: `redis://127.0.0.1:${redis.port}`, clock: systemClock } : {},
    );
    const rules = [{ name, key: { header }, quota: { limit: 2, per: '1h' } }];
    const app = express()
      .use(limitExpress(shop, { rules }))
      .use((_, response) => response.end())
      .listen(0, '127.0.0.1');
    onTestFinished(() => app.close().closeAllConnections());
    await once(app, 'listening');
    return {
      shop,
      sider: (args, input) => run(process.execPath, [SIDER, ...args, '--url', server.url], { input }),
      statusFor: async (key) =>
        (await fetch(`http://127.0.0.1:${app.address().port}`, { headers: { [header]: key } })).status,
    };
  }

  test('a key in use is read, blocked and reset, and is never stored in clear', async (context) => {
    const { sider, statusFor } = await site(context);
    const limit = (verb, ...rest) => sider(['limit', verb, 'shop', 'api:key-acme', ...rest]);
    await statusFor('key-acme');
    expect((await limit('peek', '2/1h', '2')).code).toBe(1);
    expect(await limit('block', '1h')).toMatchObject({ code: 0, stdout: 'ok\n' });
    expect([await statusFor('key-acme'), await statusFor('other')]).toEqual([429, 200]);
    expect((await sider(['keys', 'shop'])).stdout).not.toContain('key-acme');
    expect(await limit('reset')).toMatchObject({ code: 0, stdout: 'ok\n' });
    expect(await statusFor('key-acme')).toBe(200);
  });

  test('an idle key is blocked for the middleware and for a plain limiter, until it is cleared', async (context) => {
    const { sider, shop, statusFor } = await site(context, { name: 'a:b', header: 'authorization' });
    const isAllowed = async () => [
      (await statusFor('bearer x:y')) === 200,
      (await shop.limiter('a:b', { limit: 2, per: '1h' }).take('Bearer x:y')).allowed,
    ];
    await sider(['limit', 'block', 'shop', 'a\\:b:Bearer x:y', '1h']);
    expect(await isAllowed()).toEqual([false, false]);
    await sider(['clear', 'shop', 'a\\:b:Bearer x:y']);
    expect(await isAllowed()).toEqual([true, true]);
  });

  test('a plain key that the app has reset since its block can be taken from and blocked again', async (context) => {
    const { sider, shop } = await site(context);
    const api = shop.limiter('api', { limit: 2, per: '1h' });
    await sider(['limit', 'block', 'shop', 'api:ada', '1h']);
    await api.reset('ada');
    expect((await sider(['limit', 'take', 'shop', 'api:ada', '2/1h'])).code).toBe(0);
    await api.reset('ada');
    await sider(['limit', 'block', 'shop', 'api:ada', '1h']);
    expect((await api.take('ada')).allowed).toBe(false);
  });

  if (engine !== 'a node')
    test("a batch's lines reach a key's hash in their order", async (context) => {
      const { sider, statusFor } = await site(context);
      await statusFor('busy');
      const input =
        'clear shop api:busy\nlimit block shop api:busy 1h\nlimit block shop api:idle 1h\nclear shop api:idle\n';
      expect(await sider(['batch'], input)).toMatchObject({ code: 0, stdout: 'ok\n'.repeat(4) });
      expect([await statusFor('busy'), await statusFor('idle')]).toEqual([429, 200]);
    });

  test('a key that is not ASCII is blocked, and a line may end in --hashed', async (context) => {
    const { sider, statusFor } = await site(context);
    await sider([], 'limit block shop api:clé 1h --hashed\n');
    expect(await statusFor(Buffer.from('clé').toString('latin1'))).toBe(429);
    expect((await sider(['keys', 'shop'])).stdout).not.toContain('clé');
  });

  test('--hashed keeps an idle key out of the data, and piped lines find the hash too', async (context) => {
    const { sider, statusFor } = await site(context);
    const { stderr } = await sider(['limit', 'block', 'shop', 'api:key-acme', '1h', '--hashed']);
    expect(stderr).not.toContain('key-acme');
    expect((await sider(['keys', 'shop'])).stdout).toMatch(/^api:[\w-]{22}\n$/);
    const input = 'limit reset shop api:key-acme\nlimit block shop api:idle 1h\n';
    // A node takes no limits in a batch.
    const args = engine === 'a node' ? [] : ['batch'];
    expect(await sider(args, input)).toMatchObject({ code: 0, stdout: 'ok\nok\n' });
    expect([await statusFor('key-acme'), await statusFor('idle')]).toEqual([200, 429]);
  });
});
