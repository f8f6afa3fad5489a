import { setTimeout as sleep } from 'node:timers/promises';
import { createClient, UnrecoverableError } from 'sider-client';

const [url, name] = process.argv.slice(2);
const sider = createClient(url);
const mail = sider.scope('shop').jobs<{ to: string }>('mail', { lease: '1s' });

const worker = mail.work(async ({ data, attempt, signal }) => {
  if (!data.to.includes('@')) throw new UnrecoverableError(`${data.to} is not an address`);
  console.log(`${name} starts attempt ${attempt} for ${data.to}`);
  process.send?.('started');
  await sleep(name === 'north' ? 60_000 : 100, undefined, { signal });
  console.log(`${name} has sent the mail to ${data.to}`);
});

process.once('disconnect', () => void worker.close({ timeout: '1s' }).then(() => sider.close()));
