import type { Quota } from 'sider-client';
import { GCRA_SCRIPT } from '../gcra-script.js';
import { FIXED_SCRIPT, SLIDING_SCRIPT, TWO_GCRA_SCRIPT } from './scripts.js';

/** One kind of traffic on a limiter, with the Lua script that does the same on Redis. */
export interface LimitCase {
  readonly quotas: readonly (Quota & { per: number })[];
  readonly script: string;
  readonly keys: number;
  readonly connections: number;
  /** In all, over the connections. */
  readonly inFlight: number;
  readonly lease?: boolean;
  /** If it is set, each key's allowance is used up first, and every take must be refused. Otherwise none may be. */
  readonly isRefused?: boolean;
  readonly target: number;
}

const [SECOND, MINUTE, HOUR] = [1000, 60_000, 3_600_000];
const FLEET = { connections: 64, inFlight: 64, script: GCRA_SCRIPT };
const PIPELINED = { connections: 1, inFlight: 256, keys: 10_000, script: GCRA_SCRIPT, target: 5 };

export const FLEET_CASES: Record<string, LimitCase> = {
  'ten busy keys, leased': {
    ...FLEET,
    keys: 10,
    quotas: [{ limit: 1_000_000, per: SECOND }],
    lease: true,
    target: 20,
  },
  '10,000 keys, plain': { ...FLEET, keys: 10_000, quotas: [{ limit: 1000, per: MINUTE }], target: 1.5 },
};

export const QUOTA_CASES: Record<string, LimitCase> = {
  // A token refills in a millisecond, so a key has expired by its next take.
  'idle keys': { ...PIPELINED, quotas: [{ limit: 1000, per: SECOND }] },
  refusals: { ...PIPELINED, quotas: [{ limit: 1, per: HOUR }], isRefused: true },
  sliding: {
    ...PIPELINED,
    quotas: [{ limit: 1000, per: MINUTE, algorithm: 'sliding' }],
    script: SLIDING_SCRIPT,
  },
  fixed: { ...PIPELINED, quotas: [{ limit: 1000, per: MINUTE, algorithm: 'fixed' }], script: FIXED_SCRIPT },
  'two quotas': {
    ...PIPELINED,
    quotas: [
      { limit: 500, per: SECOND },
      { limit: 10_000, per: HOUR },
    ],
    script: TWO_GCRA_SCRIPT,
  },
};
