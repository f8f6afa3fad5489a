// An Express app has a strict limit on logins and a generous one on other requests. A caller logs in too often.
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import express from 'express';
import { createClient } from 'sider-client';
import { limitExpress } from 'sider-client/http';
import { startServer } from 'sider-server';

const server = await startServer({ port: 0 });
const sider = createClient(server.url);

const app = express();
app.use(
  limitExpress(sider.scope('shop'), {
    rules: [
      { name: 'login', method: 'POST', path: '/login', priority: 1, quota: { limit: 3, per: '1m' } },
      { name: 'site', quota: { limit: 100, per: '1m' } },
    ],
  }),
);
app.post('/login', (_, response) => void response.send('welcome\n'));
const site = app.listen(0, '127.0.0.1');
await once(site, 'listening');

for (const path of ['/login', '/LOGIN', '/login/', '/login?again']) {
  const url = `http://127.0.0.1:${(site.address() as AddressInfo).port}${path}`;
  const { status, headers } = await fetch(url, { method: 'POST' });
  const retry = headers.has('retry-after') ? `, Retry-After: ${headers.get('retry-after')}` : '';
  console.log(`${status} for ${path}, RateLimit: ${headers.get('ratelimit')}${retry}`);
}

site.close();
await sider.close();
await server.close();
