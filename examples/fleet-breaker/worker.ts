// One process of the fleet. It calls the service through the breaker, and tells its parent of each change.
import { setTimeout as sleep } from 'node:timers/promises';
import { BreakerOpenError, createClient } from 'sider-client';

const [siderUrl, serviceUrl, windowArg, name] = process.argv.slice(2) as [string, string, string, string];
const windowMs = Number(windowArg);

const sider = createClient(siderUrl, { name });
const payments = sider.scope('shop').breaker('payments', {
  failureRate: 50,
  minimumCalls: 20,
  window: windowMs,
  openFor: windowMs,
  probes: 3,
  timeout: '1s',
});
payments.on('change', (state) => process.connected && process.send!(state));

async function charge(signal: AbortSignal): Promise<void> {
  const response = await fetch(serviceUrl, { signal });
  await response.body?.cancel();
  // An error's `status` or `code` shows in the reason for which the breaker opens.
  const { ok, status } = response;
  if (!ok) throw Object.assign(new Error(`the service answered ${status}`), { status });
}

await payments.ready();
process.send!(payments.state);

while (process.connected) {
  try {
    await payments.run(charge);
  } catch (error) {
    // A real caller would answer 503 here, with a Retry-After from error.retryAfterMs.
    if (error instanceof BreakerOpenError) process.send!('refused', () => {});
  }
  await sleep(windowMs / 20);
}
await sider.close();
