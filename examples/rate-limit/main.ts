// Two clients share rate limits: one that refuses a flood of logins, and one that paces their own calls.
import { createClient } from 'sider-client';
import { startServer } from 'sider-server';

const server = await startServer({ port: 0 });
const clients = [createClient(server.url), createClient(server.url)];

const logins = clients.map((sider) => sider.scope('shop').limiter('logins', { limit: 5, per: '1m' }));
const results = await Promise.all(Array.from({ length: 20 }, (_, at) => logins[at % 2]!.take('ada')));
const refused = results.filter(({ allowed }) => !allowed);
console.log(`${20 - refused.length} of 20 admitted; the rest may retry in ${refused[0]!.retryAfterMs}ms`);

const partner = clients.map((sider) =>
  sider.scope('shop').limiter('partner', { limit: 10, per: '1s', burst: 1 }),
);
const startMs = performance.now();
for (let call = 1; call <= 5; call++) {
  await partner[call % 2]!.wait('all');
  console.log(`call ${call} goes out at ${Math.round(performance.now() - startMs)}ms`);
}

await Promise.all(clients.map((sider) => sider.close()));
await server.close();
