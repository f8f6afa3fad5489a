import { onTestFinished } from 'vitest';
import { createClient } from '../../clients/typescript/src/index.js';
import { startServer } from '../../server/index.js';
import { ManualClock } from './manual-clock.js';
import { nodeOptions, ON_REDIS } from './on-redis.js';
import { Resp } from './resp.js';
import { Wire } from './wire.js';

/** A client that is closed with the test. If it has a manual clock, that is run on until every call has settled. */
export function clientOf(url, options = {}) {
  const client = createClient(url, { timeout: '50s', patience: '50s', ...options });
  onTestFinished(async () => {
    const closed = client.close();
    options.clock?.advance('1m');
    await closed;
  });
  return client;
}

/** A server on a free port under a manual clock, with a client, for the length of one test. */
export async function sandbox(options = {}) {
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
  const sider = clientOf(server.url);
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

/** The error of a promise that must reject. */
export function failureOf(promise) {
  return promise.then(
    (result) => Promise.reject(new Error(`expected a rejection, but got ${result}`)),
    (error) => error,
  );
}

/** Lets the event loop turn, so that batches are written and timers that defer to input have run. */
export async function turn() {
  for (let turns = 0; turns < 2; turns++) await new Promise(setImmediate);
}
