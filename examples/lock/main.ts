// Three clients each read a balance, pause, and write it back. Without the lock, two of the updates would be lost.
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient } from 'sider-client';
import { startServer } from 'sider-server';

const server = await startServer({ port: 0 });
const account = { balance: 0, highestToken: 0 };

/** The resource that a lock protects should refuse a fencing token lower than the highest it has seen. */
function write(balance: number, token: number): void {
  if (token < account.highestToken) throw new Error('a holder that has lost the lock tried to write');
  Object.assign(account, { balance, highestToken: token });
}

async function deposit(name: string): Promise<void> {
  await using sider = createClient(server.url);
  await sider.scope('shop').lock('account:42', { lease: '10s', wait: '5s' }, async ({ token, signal }) => {
    const { balance } = account;
    await sleep(100, undefined, { signal });
    write(balance + 10, token);
    console.log(`${name} deposited 10 with token ${token}`);
  });
}

await Promise.all(['north', 'east', 'south'].map(deposit));
console.log(`the balance is ${account.balance}`);
await server.close();
