import { badArgument } from '../../errors.js';
import { wholeNumber } from '../../integer.js';

/**
 * The options that decide when a breaker opens and closes. Durations are in milliseconds and rates in percent.
 * A value of 0 turns an optional rule off.
 */
export type Policy = Readonly<Record<keyof typeof DEFAULT_POLICY, number>>;

/** The order of the keys is the order of the fields in the protocol and in stored data. */
export const DEFAULT_POLICY = {
  failureRate: 50,
  minimumCalls: 20,
  window: 30_000,
  openFor: 10_000,
  maxOpenFor: 10_000,
  probes: 3,
  probeLease: 10_000,
  consecutiveFailures: 0,
  slowCallRate: 0,
  slowCallAfter: 0,
  quorum: 1,
};

export const POLICY_FIELDS = Object.keys(DEFAULT_POLICY) as (keyof Policy)[];

/** The most permits, consecutive failures or clients that a breaker tracks. Each one costs memory. */
export const MAX_TRACKED = 10_000;

export function policyFrom(valueOf: (field: keyof Policy, index: number) => number): Policy {
  const policy = { ...DEFAULT_POLICY };
  POLICY_FIELDS.forEach((field, index) => (policy[field] = valueOf(field, index)));
  return policy;
}

export function samePolicy(a: Policy, b: Policy): boolean {
  return POLICY_FIELDS.every((field) => a[field] === b[field]);
}

export function checkPolicy(policy: Policy): Policy {
  wholeNumber('failureRate, in percent,', policy.failureRate, 1, 100);
  wholeNumber('slowCallRate, in percent,', policy.slowCallRate, 0, 100);
  wholeNumber('minimumCalls', policy.minimumCalls, 1);
  wholeNumber('probes', policy.probes, 1, MAX_TRACKED);
  wholeNumber('quorum', policy.quorum, 1, MAX_TRACKED);
  wholeNumber('consecutiveFailures', policy.consecutiveFailures, 0, MAX_TRACKED);
  for (const span of ['window', 'openFor', 'probeLease'] as const) {
    if (policy[span] === 0) throw badArgument(`${span} must be longer than 0`);
  }
  if (policy.maxOpenFor < policy.openFor) throw badArgument('maxOpenFor must be at least openFor');
  if ((policy.slowCallRate === 0) !== (policy.slowCallAfter === 0)) {
    throw badArgument('slowCallRate and slowCallAfter go together: give both, or neither');
  }
  return policy;
}
