// A worker is killed in the middle of a job. When its lease has ended, another worker does the job.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from 'sider-client';
import { startServer } from 'sider-server';

const server = await startServer({ port: 0 });
const sider = createClient(server.url);
const mail = sider.scope('shop').jobs<{ to: string }>('mail', { attempts: 5, backoff: '100ms' });
for (const to of ['ada@example.com', 'nobody', 'grace@example.com']) await mail.add({ to });

const program = new URL('worker.ts', import.meta.url);
const north = fork(program, [server.url, 'north']);
await once(north, 'message');
north.kill('SIGKILL');
console.log('north is killed');

const south = fork(program, [server.url, 'south']);
for (let left = 1; left > 0; await sleep(50)) {
  const { ready, delayed, leased } = await mail.counts();
  left = ready + delayed + leased;
}
south.disconnect();
await once(south, 'exit');
for await (const { error } of mail.dead()) console.log(`one job is dead: ${error}`);
await sider.close();
await server.close();
