import { onTestFinished } from 'vitest';
import { createClient } from '../../clients/typescript/src/index.js';
import { startServer } from '../../server/index.js';
import { ManualClock } from './manual-clock.js';
import { nodeOptions, ON_REDIS } from './on-redis.js';
import { Resp } from './resp.js';
import { Wire } from './wire.js';

/**
 * Creates a client that closes when the test ends. If the client has a manual clock, the clock is then advanced
 * so that its pending calls time out.
 */
export function clientOf(url, options = {}) {
  const client = createClient(url, { timeout: '50s', patience: '50s', ...options });
  onTestFinished(async () => {
    const closed = client.close();
    options.clock?.advance('1m');
    await closed;
  });
  return client;
}

/** Starts a server with a manual clock on a free port, and a client. Both close when the test ends. */
export async function sandbox(options = {}, clientOptions = {}) {
  const clock = options.clock ?? new ManualClock();
  const server = await startServer({
    port: 0,
    respPort: 0,
    http: false,
    logLevel: 'silent',
    ...(ON_REDIS && nodeOptions(clock)),
    ...options,
    clock,
  });
  onTestFinished(() => server.close());
  const sider = clientOf(server.url, clientOptions);
  await sider.ping();
  return {
    server,
    clock,
    sider,
    shop: sider.scope('shop'),
    wire: () => Wire.open(server.port),
    resp: () => Resp.open(server.respPort),
  };
}

/** Returns the error of a promise that must reject. */
export function failureOf(promise) {
  return promise.then(
    (result) => Promise.reject(new Error(`expected a rejection, but got ${result}`)),
    (error) => error,
  );
}

/** Yields to the event loop twice, so that batched writes are sent and timers that wait for pending input run. */
export async function turn() {
  for (let turns = 0; turns < 2; turns++) await new Promise(setImmediate);
}
