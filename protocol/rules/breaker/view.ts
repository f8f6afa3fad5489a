import { SiderError } from '../../errors.js';
import type { Reply } from '../../wire/replies.js';
import type { CallCounts } from './call-metrics.js';
import { type CircuitSnapshot, STATES } from './circuit.js';
import type { Scarcity } from './fleet-bulkhead.js';
import { checkPolicy, type Policy, POLICY_FIELDS, policyFrom } from './policy.js';

/** What the server tells a client about a breaker. */
export interface BreakerView extends CircuitSnapshot, CallCounts, Scarcity {
  readonly epoch: number;
  readonly freePermits: number;
  /** How many clients may have successes that they have not reported. */
  readonly batching: number;
  /** During a report request, the time that clients have left to report those successes. Otherwise 0. */
  readonly reportRequestMs: number;
  readonly policy: Policy;
}

/** These fields are sent in this order, after `state` and `isHeld` and before the policy. */
const NUMBERS = [
  'trips',
  'changesInMs',
  'epoch',
  'freePermits',
  'batching',
  'reportRequestMs',
  'calls',
  'failures',
  'slow',
  'streak',
] as const;

const NUMBERS_AT = 2;
const POLICY_AT = NUMBERS_AT + NUMBERS.length;
/** These two follow the policy, and only while permits are scarce. */
const RECALL_AT = POLICY_AT + POLICY_FIELDS.length;

export function viewItems(view: BreakerView): number[] {
  return [
    STATES.indexOf(view.state),
    Number(view.isHeld),
    ...NUMBERS.map((name) => view[name]),
    ...POLICY_FIELDS.map((field) => view.policy[field]),
    ...(view.recall > 0 ? [view.recall, Number(view.isRecalling)] : []),
  ];
}

export function readView(items: Reply | undefined): BreakerView {
  const numberAt = (index: number, max = Number.MAX_SAFE_INTEGER): number => {
    const item = Array.isArray(items) ? items[index] : undefined;
    if (typeof item === 'number' && item >= 0 && item <= max) return item;
    throw new SiderError('BAD_REPLY', `item ${index} of a breaker's view is missing or out of range`);
  };
  const isScarce = Array.isArray(items) && typeof items[RECALL_AT] === 'number';
  const view = {
    state: STATES[numberAt(0, STATES.length - 1)]!,
    isHeld: numberAt(1, 1) === 1,
    trips: 0,
    changesInMs: 0,
    epoch: 0,
    freePermits: 0,
    batching: 0,
    reportRequestMs: 0,
    calls: 0,
    failures: 0,
    slow: 0,
    streak: 0,
    recall: isScarce ? numberAt(RECALL_AT) : 0,
    isRecalling: isScarce && numberAt(RECALL_AT + 1, 1) === 1,
    policy: checkPolicy(policyFrom((_, index) => numberAt(POLICY_AT + index))),
  };
  NUMBERS.forEach((name, index) => (view[name] = numberAt(NUMBERS_AT + index)));
  return view;
}
