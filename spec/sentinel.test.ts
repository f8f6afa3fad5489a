import { expect, test } from 'vitest';
import { certificate } from './support/certificates.js';
import { node, nodeProcess, orCode } from './support/nodes.js';
import { redisServer, Resp } from './support/resp.js';
import { failureOf } from './support/sandbox.js';
import { redisWithSentinels } from './support/sentinels.js';

test('with TLS and two passwords, a node follows three sentinels when the master and one of them die', async (context) => {
  const tls = certificate(context).paths;
  const { master, sentinels, hosts } = await redisWithSentinels(context, {
    tls,
    server: ['requirepass data-secret', 'masterauth data-secret'],
    sentinel: ['requirepass watch-secret', 'sentinel auth-pass main data-secret'],
  });
  const url = `rediss+sentinel://:data-secret@${hosts}/main/2`;
  const files = { engineCa: tls.tlsCert, engineCert: tls.tlsCert, engineKey: tls.tlsKey };
  for (const [wrongUrl, sentinelPassword, cause] of [
    [url, 'guess-secret', /WRONGPASS.*--sentinel-password/],
    [url, undefined, /NOAUTH.*--sentinel-password/],
    [url.replace('main', 'other'), 'watch-secret', /knows no master named "other"/],
    [url.replace('data-', 'guess-'), 'watch-secret', /password is wrong/],
  ]) {
    const { message } = await failureOf(node(wrongUrl, { ...files, sentinelPassword }));
    expect([message, message.includes('-secret')]).toEqual([expect.stringMatching(cause), false]);
  }

  for (const [some, flag] of [
    [{ engineCa: tls.tlsCert }, '--engine-cert'],
    [{}, '--engine-ca'],
  ])
    expect((await failureOf(node(url, { ...some, sentinelPassword: 'watch-secret' }))).message).toContain(
      flag,
    );

  const flags = ['--engine-ca', tls.tlsCert, '--engine-cert', tls.tlsCert, '--engine-key', tls.tlsKey];
  const env = { SIDER_SENTINEL_PASSWORD: 'watch-secret' };
  const running = await nodeProcess(url, [...flags, '--wait-replicas', '1'], { env });
  const { shop, readyz } = running;
  await shop.count('n');
  // The grant waits for the replica, which then has the count too.
  await shop.acquire('job', { lease: '1h' });
  for (const { child } of [master, sentinels[0]]) child.kill('SIGKILL');
  await expect.poll(readyz).toMatch(/^503/);
  await expect.poll(() => orCode(shop.count('n')), { timeout: 60_000 }).toBe(2);
  await expect.poll(readyz).toMatch(/^200/);
  expect(await shop.acquire('job')).toBe(null);
  await running.prints(/Redis has a new master.*Redis is back/s);
  expect(running.stdout + running.stderr).not.toContain('-secret');
});

test('a node leaves a master that is alive when the sentinels replace it, and needs none of them after that', async (context) => {
  const { replica, sentinels, hosts } = await redisWithSentinels(context);
  const [a, b] = [await node(`redis+sentinel://${hosts}/main`), await node(`redis+sentinel://${hosts}/main`)];
  expect((await failureOf(node(`redis://${hosts}`))).message).toContain('it is a sentinel');
  const heard = [];
  await b.shop.subscribe('news', (message) => heard.push(`${message}`));
  const sentinel = await Resp.open(sentinels[1].port);
  await expect.poll(() => sentinel.ask('sentinel failover main')).toBe('+OK');
  await sentinels[1].prints('+promoted-slave');
  const direct = await Resp.open(replica.port);
  // The old master's writes no longer reach the new one.
  for (const [key, { shop }] of Object.entries({ a, b }))
    await expect
      .poll(() => orCode(shop.count(key)).then(() => direct.ask(`exists sider/shop/${key}`)))
      .toBe(1);
  await expect.poll(() => orCode(a.shop.publish('news', 'hello')).then(() => heard[0])).toBe('hello');

  for (const { child } of sentinels) child.kill('SIGKILL');
  await Promise.all(sentinels.map(({ done }) => done));
  expect([await a.shop.count('n'), await b.shop.count('n')]).toEqual([1, 2]);
});

test('a URL of the wrong kind is named', async (context) => {
  const { port } = await redisServer(context);
  expect((await failureOf(node(`redis+sentinel://127.0.0.1:${port}/main`))).message).toContain(
    'is not a sentinel',
  );
  expect((await failureOf(node(`redis://127.0.0.1:${port}`, { sentinelPassword: 'p' }))).message).toContain(
    'redis+sentinel://',
  );
});
