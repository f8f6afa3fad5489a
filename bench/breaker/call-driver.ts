import { setImmediate } from 'node:timers/promises';
import { serveParent } from '../child.js';
import { type Adapters, ADAPTERS, ADAPTERS_WITH_RETRY_AND_CAP } from './adapters.js';

/** The driver yields to the event loop this often, so that the cost of timers and reports is measured too. */
const CALLS_PER_YIELD = 5000;

const [name, port] = process.argv.slice(2);
let reached = 0;
const adapters: Adapters = { ...ADAPTERS, ...ADAPTERS_WITH_RETRY_AND_CAP };
const adapter = await adapters[name!]!(() => Promise.resolve(++reached), Number(port), 'healthy');

/** Replies with the nanoseconds per call. */
serveParent(async (durationMs: number) => {
  const startMs = performance.now();
  let calls = (reached = 0);
  for (; performance.now() - startMs < durationMs; calls += CALLS_PER_YIELD) {
    for (let call = 0; call < CALLS_PER_YIELD; call++) await adapter.call();
    await setImmediate();
  }
  if (reached !== calls) throw new Error(`${name} let ${reached} of ${calls} calls through`);
  return ((performance.now() - startMs) * 1e6) / calls;
});
