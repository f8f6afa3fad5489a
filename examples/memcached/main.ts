// Two sets of limiters, as two processes would have, share one limit through Memcached. No Sider server runs.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { userInfo } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { MemcacheClient } from 'memcache-client';
import { createLimiters } from 'sider-client';
import { freePorts } from '../../scripts/free-ports.js';
import { memcachedStore } from './memcached-store.js';

const [port] = await freePorts(1);
const server = spawn('memcached', ['-l', '127.0.0.1', '-p', `${port}`, '-u', userInfo().username]);
await once(server, 'spawn').catch(() => {
  console.error('this example needs memcached: apt-get install memcached');
  process.exit(2);
});
process.on('exit', () => server.kill());

const clients = [1, 2].map(() => new MemcacheClient({ server: `127.0.0.1:${port}` }));
for (let tries = 0; tries < 500 && !(await clients[0]!.version().catch(() => false)); tries++)
  await sleep(10);

const logins = clients.map((memcached) =>
  createLimiters({ store: memcachedStore(memcached), patience: '5s' }).limiter('logins', {
    limit: 5,
    per: '1m',
  }),
);
const results = await Promise.all(Array.from({ length: 20 }, (_, at) => logins[at % 2]!.take('ada')));
console.log(`${results.filter(({ allowed }) => allowed).length} of 20 admitted`);

for (const memcached of clients) memcached.shutdown();
server.kill();
