import fc from 'fast-check';
import { expect, test } from 'vitest';
import { run } from '../../../spec/support/processes.js';
import { proxyTo } from '../../../spec/support/proxy.js';
import { clientOf, failureOf, sandbox } from '../../../spec/support/sandbox.js';
import { createClient, SiderError } from './index.js';
import { parseEndpoint } from './transport/endpoint.js';

test('text and bytes come back as they went, and nil is only a word', async () => {
  const { shop } = await sandbox();
  for (const text of ['nil', '', 'error: no', 'naïve ☕ 😀', '\ufeffmark']) {
    await shop.keep('k', text);
    expect(await shop.get('k')).toBe(text);
  }
  await shop.queue(Uint8Array.of(255), Uint8Array.of(9, 0, 255, 9).subarray(1, 3));
  expect(await shop.dequeueBuffer(Buffer.from([255]))).toEqual(Buffer.from([0, 255]));
  await shop.count('n', { step: 42 });
  expect([await shop.get('n'), await shop.getBuffer('n')]).toEqual(['42', Buffer.from('42')]);
});

test('bytes belong to the caller again as soon as a call returns, connected or not', async () => {
  const { server, shop } = await sandbox();
  for (const scope of [shop, clientOf(server.url).scope('shop')]) {
    const bytes = Buffer.from('before');
    const kept = scope.keep('k', bytes);
    bytes.fill('!');
    await kept;
    const read = await scope.getBuffer('k');
    await scope.keep('k', 'a later reply');
    await scope.get('k');
    expect(String(read)).toBe('before');
  }
});

test('the calls of one tick share a write', async () => {
  const { server } = await sandbox();
  const proxy = await proxyTo(server.port);
  const sider = clientOf(proxy.url);
  await sider.ping();
  const chunks = [];
  for (const socket of proxy.sockets) socket.on('data', (chunk) => chunks.push(chunk.length));
  await Promise.all(Array.from({ length: 100 }, () => sider.ping()));
  expect(chunks).toEqual([1600]);
});

test('calls keep their order through more data than the socket takes at once', async () => {
  const { shop } = await sandbox();
  const values = Array.from({ length: 300 }, (_, index) => `${index}`.padEnd(index % 3 === 0 ? 400_000 : 5));
  const [, taken] = await Promise.all([
    Promise.all(values.map((value) => shop.queue('jobs', value))),
    Promise.all(values.map(() => shop.dequeue('jobs'))),
  ]);
  expect(taken.every((value, index) => value === values[index])).toBe(true);
});

test.for([
  [(shop) => shop.clear(undefined), /key must be a string or bytes, not undefined/],
  [(shop) => shop.clear(null), /key must be/],
  [(shop) => shop.keep('k', 42), /value must be a string or bytes, not 42/],
  [(shop) => shop.keep('k', 'v', 60), /options must be an object with any of ttl, not 60/],
  [(shop) => shop.keep('k', 'v', { tll: '1s' }), /unknown option "tll"; use ttl/],
  [(shop) => shop.keep('k', 'v', { ttl: '60' }), /ttl must be a duration/],
  [(shop) => shop.keep('k', 'v', { ttl: NaN }), /ttl must be a duration/],
  [(shop) => shop.keep('\ud83d', 'v'), /key holds half a surrogate pair/],
  [(shop) => shop.count('n', { step: -1 }), /step must be a whole number/],
  [(shop) => shop.count('n', { step: 0.5 }), /step must be a whole number/],
  [(shop) => shop.count('n', { step: null }), /step must be a whole number/],
  [(shop) => shop.rate('r', ''), /partition must be 1 to 255 bytes/],
  [(shop) => shop.rate('r', { ttl: '1s' }), /partition must be a string/],
  [(shop) => shop.get('é'.repeat(40_000)), /the key is 80000 bytes/],
  [(shop) => shop.dequeue('q', { signal: new AbortController() }), /signal must be an AbortSignal/],
  [(_, sider) => sider.send('clear', 'shop'), /key must be/],
  [(_, sider) => sider.send('get', 'shop', 'k', 'p', 'q'), /too many arguments/],
  [(_, sider) => sider.send('cancel', 1), /unknown command 'cancel'/],
])('%s is rejected before it is sent', async ([call, pattern]) => {
  const { sider, shop } = await sandbox();
  await shop.keep('k', 'old');
  const before = sider.stats.calls;
  const error = await failureOf(call(shop, sider));
  expect(error).toBeInstanceOf(SiderError);
  expect([error.message, error.outcomeUnknown]).toEqual([expect.stringMatching(pattern), false]);
  expect([sider.stats.calls, await shop.get('k')]).toEqual([before, 'old']);
});

test('clearing the empty key clears only that', async () => {
  const { shop } = await sandbox();
  await Promise.all([shop.keep('', 'a'), shop.keep('k', 'b'), shop.clear('')]);
  expect([await shop.get(''), await shop.get('k')]).toEqual([null, 'b']);
});

test("a value far over the server's limit fails alone, even if sent before the limit is known", async () => {
  const { server } = await sandbox({ maxValueSize: '1KiB' });
  const shop = clientOf(server.url).scope('shop');
  for (const total of [2, 4]) {
    const results = await Promise.all([
      shop.count('n'),
      failureOf(shop.keep('k', Buffer.alloc(1e6))),
      shop.count('n'),
    ]);
    expect(results).toMatchObject([
      total - 1,
      { code: 'TOO_LARGE', message: expect.stringContaining('1024') },
      total,
    ]);
  }
});

test.for([
  ['sider://db.internal', 'db.internal', 7963],
  ['sider://[::1]:80/', '::1', 80],
  ['localhost:7000', 'localhost', 7000],
])('%s names a server', ([url, host, port]) =>
  expect(parseEndpoint(url).address).toMatchObject({ host, port }),
);

test('any other URL is refused, without showing a password', () => {
  for (const url of [
    '',
    'redis://h',
    'sider://',
    'sider://h:0',
    'sider://h:99999',
    'sider://h/0',
    'sider://:hunter2@h/db',
    7963,
  ]) {
    expect(() => parseEndpoint(url)).toThrow(/^the URL (?!.*hunter2).*; write it like/);
  }
  const property = fc.property(
    fc.oneof(fc.string(), fc.webAuthority({ withIPv6: true, withPort: true })),
    (text) => {
      let endpoint;
      try {
        endpoint = parseEndpoint(text);
      } catch (error) {
        return void expect(error.code).toBe('BAD_ARGUMENT');
      }
      expect(parseEndpoint(endpoint.url)).toEqual({
        ...endpoint,
        user: undefined,
        password: undefined,
        isUserThePassword: expect.any(Boolean),
      });
    },
  );
  fc.assert(property);
});

test('wrong options and scopes throw at once', async () => {
  const { server, sider } = await sandbox();
  expect(() => createClient(server.url, { timeout: 0 })).toThrow('timeout must be longer than 0');
  expect(() => createClient(server.url, { timout: '1s' })).toThrow('unknown option "timout"');
  expect(() => sider.scope(undefined)).toThrow('scope must be a string or bytes');
});

test.for([
  ['import', ['--input-type=module'], "import { createClient } from 'sider-client';"],
  ['require', [], "const { createClient } = require('sider-client');"],
  [
    'CommonJS alone',
    ['--no-experimental-require-module'],
    "const { createClient } = require('sider-client');",
  ],
  ['the server package', [], "const { createClient } = require('sider-server/client');"],
])(
  'the built client works from %s, and close drains it and lets the process end',
  async ([, flags, load]) => {
    const { server } = await sandbox();
    const program = `${load}
    const sider = createClient('${server.url}', { timeout: '1h', heartbeat: '1h' });
    sider.scope('shop').dequeue('jobs', { wait: '1h' }).catch((error) => console.log(error.code));
    sider.scope('shop').count('n').then((total) => console.log(String(total)));
    sider.close();`;
    expect(await run(process.execPath, [...flags, '-e', program])).toEqual({
      code: 0,
      stdout: 'CLOSED\n1\n',
      stderr: '',
    });
  },
);
