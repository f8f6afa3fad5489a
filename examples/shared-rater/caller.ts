// Calls the service until half of all callers' recent calls have failed.
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from 'sider-client';

const [name, siderUrl, serviceUrl] = process.argv.slice(2) as [string, string, string];

const sider = createClient(siderUrl);
const shop = sider.scope('shop');

for (let calls = 0; ; calls++) {
  const percentFailed = Number(await shop.get('checkout', 'failed'));
  if (percentFailed >= 50) {
    console.log(`${name}: stops after ${calls} calls of its own; ${percentFailed}% of everyone's failed`);
    break;
  }
  if (calls % 5 === 0) console.log(`${name}: ${percentFailed}% failed, calling on`);

  const response = await fetch(serviceUrl);
  await shop.rate('checkout', response.ok ? 'ok' : 'failed', { ttl: '30s' });
  await sleep(40);
}

await sider.close();
