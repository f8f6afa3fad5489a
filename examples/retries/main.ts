// Four clients call one service. The budget bounds their retries while it is down, and the cap their calls while it
// is slow.
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from 'sider-client';
import { startServer } from 'sider-server';

const server = await startServer({ port: 0 });
const clients = Array.from({ length: 4 }, () => createClient(server.url, { patience: '5s' }));
// This breaker needs so many calls that it does not open, which would stop the retries before the budget does.
const options = {
  minimumCalls: 10_000,
  retry: { attempts: 3, backoff: '10ms', budget: 20 },
  maxConcurrent: 10,
};
const breakers = clients.map((sider) => sider.scope('shop').breaker('prices', options));

let reached = 0;
const down = (): Promise<never> => (reached++, Promise.reject(new Error('the service is down')));
for (let round = 0; round < 50; round++)
  await Promise.allSettled(breakers.map((breaker) => breaker.run(down)));
console.log(`200 calls with 3 attempts each reached the dead service ${reached} times`);

let [inFlight, most] = [0, 0];
async function slow(): Promise<void> {
  most = Math.max(most, ++inFlight);
  await sleep(500);
  inFlight--;
}
const results = await Promise.allSettled(
  breakers.flatMap((breaker) => Array.from({ length: 8 }, () => breaker.run(slow))),
);
const refused = results.filter(({ status }) => status === 'rejected').length;
console.log(`of 32 calls to the slow service, at most ${most} were in flight, and ${refused} were refused`);

await Promise.all(clients.map((sider) => sider.close()));
await server.close();
