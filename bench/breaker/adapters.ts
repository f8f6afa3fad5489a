import {
  bulkhead,
  circuitBreaker,
  ConsecutiveBreaker,
  CountBreaker,
  ExponentialBackoff,
  handleAll,
  type IBreaker,
  retry,
  wrap,
} from 'cockatiel';
import Opossum from 'opossum';
import { type BreakerOptions, createClient } from 'sider-client';

export const MINIMUM_CALLS = 20;
const WINDOW_MS = 30_000;
const OPEN_FOR_MS = 60_000;
const [ATTEMPTS, BACKOFF_MS, MAX_CONCURRENT] = [3, 100, 50];

/**
 * One client's breaker around one action, with the same interface for every library. It opens when 50% of at
 * least 20 calls have failed (or 20 in a row, for the consecutive breaker), and has no timeout.
 */
export interface BreakerAdapter {
  call(): Promise<unknown>;
  onOpen(listener: () => void): void;
  close(): unknown;
}

type ServiceCall = (signal?: AbortSignal) => Promise<unknown>;

async function sider(
  action: ServiceCall,
  port: number,
  name: string,
  more?: BreakerOptions,
): Promise<BreakerAdapter> {
  const client = createClient(`sider://127.0.0.1:${port}`);
  const options = { failureRate: 50, minimumCalls: MINIMUM_CALLS, window: WINDOW_MS, openFor: OPEN_FOR_MS };
  const breaker = client.scope('bench').breaker(name, { ...options, ...more });
  await client.ping();
  if (breaker.degraded) throw new Error('the breaker is not shared');
  return {
    call: () => breaker.run(action),
    onOpen: (listener) => breaker.on('open', listener),
    close: () => client.close(),
  };
}

function cockatiel(action: ServiceCall, breaker: IBreaker): BreakerAdapter {
  const policy = circuitBreaker(handleAll, { halfOpenAfter: OPEN_FOR_MS, breaker });
  const execute = ({ signal }: { signal: AbortSignal }): Promise<unknown> => action(signal);
  return { call: () => policy.execute(execute), onOpen: (listener) => policy.onBreak(listener), close() {} };
}

/** The consecutive breaker is cockatiel's cheapest. Its `maxAttempts` counts only the retries. */
function cockatielWithRetryAndCap(action: ServiceCall): BreakerAdapter {
  const breaker = circuitBreaker(handleAll, {
    halfOpenAfter: OPEN_FOR_MS,
    breaker: new ConsecutiveBreaker(MINIMUM_CALLS),
  });
  const backoff = new ExponentialBackoff({ initialDelay: BACKOFF_MS });
  const policy = wrap(
    retry(handleAll, { maxAttempts: ATTEMPTS - 1, backoff }),
    bulkhead(MAX_CONCURRENT),
    breaker,
  );
  const execute = ({ signal }: { signal: AbortSignal }): Promise<unknown> => action(signal);
  return { call: () => policy.execute(execute), onOpen: (listener) => breaker.onBreak(listener), close() {} };
}

function opossum(action: ServiceCall): BreakerAdapter {
  const breaker = new Opossum(action, {
    timeout: false,
    // Opossum opens only above its threshold, so 49 means 50%. Rolling percentiles would only slow it down.
    errorThresholdPercentage: 49,
    rollingPercentilesEnabled: false,
    volumeThreshold: MINIMUM_CALLS,
    rollingCountTimeout: WINDOW_MS,
    resetTimeout: OPEN_FOR_MS,
  });
  return {
    call: () => breaker.fire(),
    onOpen: (listener) => breaker.on('open', listener),
    close: () => breaker.shutdown(),
  };
}

export type Adapters = Record<
  string,
  (action: ServiceCall, port: number, name: string) => BreakerAdapter | Promise<BreakerAdapter>
>;

export const ADAPTERS = {
  sider,
  'cockatiel, by rate': (action) =>
    cockatiel(action, new CountBreaker({ threshold: 0.49, size: 100, minimumNumberOfCalls: MINIMUM_CALLS })),
  'cockatiel, consecutive': (action) => cockatiel(action, new ConsecutiveBreaker(MINIMUM_CALLS)),
  opossum,
} as const satisfies Adapters;

export const ADAPTERS_WITH_RETRY_AND_CAP = {
  'sider, with retry and maxConcurrent': (action, port, name) =>
    sider(action, port, `${name} and capped`, {
      retry: { attempts: ATTEMPTS, backoff: BACKOFF_MS },
      maxConcurrent: MAX_CONCURRENT,
    }),
  'cockatiel, with retry and bulkhead': cockatielWithRetryAndCap,
} as const satisfies Adapters;

export type AdapterName = keyof typeof ADAPTERS;
