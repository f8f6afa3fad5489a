// The one exchange between a client that leases and the server. spec/protocol.md describes it for client authors.
import { MAX_LEASE_MS, MAX_LEASES } from './leases.js';
import type { Decision, LimitState } from './limit-state.js';
import { checkCost, parseQuotas } from './quota.js';

/** The most takes, and the most spends, in one request. */
export const MAX_LEASE_ITEMS = 4096;

export interface Spend {
  /** The tokens were spent at least this long before the request was sent. */
  readonly ageMs: number;
  readonly tokens: number;
}

/** The server works through a request from top to bottom. */
export interface LeaseRequest {
  readonly quotaText: string;
  /**
   * Names the client's lease, if it has one. Each request raises the id by 1. After a request that was lost, the next
   * one therefore finds no lease, and cannot hand back tokens whose spending was never reported.
   */
  readonly id: number;
  /** What the client has spent since its last request. */
  readonly spends: readonly Spend[];
  /** The most tokens that stay in the lease. The rest are handed back. */
  readonly kept: number;
  /** Plain takes, which are charged in order until one is refused. */
  readonly costs: readonly number[];
  /** If no take is refused, the reply says whether this cost would fit. */
  readonly nextCost: number;
  /** How many tokens the lease should hold afterwards. With 0, it is neither made nor extended. */
  readonly wanted: number;
  readonly durationMs: number;
}

export interface LeaseReply {
  /** The decision on the first take that was refused, or else on `nextCost`. */
  readonly decision: Decision;
  /** How many of the takes were admitted. */
  readonly taken: number;
  /** How many tokens the lease holds now, including those that were kept. */
  readonly tokens: number;
  /** How long they may be spent. With 0, the lease was neither made nor extended. */
  readonly durationMs: number;
  /** How many other clients hold a lease on the key. */
  readonly otherHolders: number;
}

/** Throws only before it has changed anything. An override's quotas replace the request's, and no lease outlasts it. */
export function answerLease(
  state: LimitState,
  request: LeaseRequest,
  nowMs: number,
  override?: { readonly quotaText: string; readonly endsMs: number },
): LeaseReply {
  const { id, costs } = request;
  for (const cost of [request.nextCost, ...costs]) checkCost(cost, parseQuotas(request.quotaText));
  const { quotaText } = override ?? request;
  const quotas = parseQuotas(quotaText);
  state.checkRoomFor(quotas, nowMs);

  let lease = state.leases.find((each) => each.id === id);
  if (lease !== undefined) {
    for (const { ageMs, tokens } of request.spends) state.chargeLeased(lease, tokens, nowMs - ageMs, nowMs);
    // A lease from before an override began or ended can only be reported.
    lease.tokens = lease.quotaText === quotaText ? Math.min(lease.tokens, request.kept) : 0;
    lease.id++;
    if (lease.tokens === 0) lease = void state.removeLease(lease);
  }

  let taken = 0;
  while (taken < costs.length && state.take(quotas, costs[taken]!, nowMs).allowed) taken++;

  const otherHolders = state.leases.filter((each) => each !== lease && each.endsMs > nowMs).length;
  // An ended lease is never extended, because its tokens may belong to an earlier fixed window.
  const mayLease = lease === undefined ? state.leases.length < MAX_LEASES : lease.endsMs > nowMs;
  let durationMs = 0;
  if (request.wanted > 0 && mayLease) {
    const kept = lease?.tokens ?? 0;
    // One share is always left over, for plain takes and for the next client that asks.
    const share = Math.floor((state.peek(quotas, 0, nowMs).remaining + kept) / (otherHolders + 2));
    const tokens = Math.max(Math.min(request.wanted, share), kept);
    const maxMs = Math.min(MAX_LEASE_MS, (override?.endsMs ?? Infinity) - nowMs);
    if (tokens > 0) durationMs = Math.min(request.durationMs, maxMs, state.leasableMs(quotas, nowMs));
    if (durationMs > 0) {
      lease ??= state.addLease({ id: id + 1, tokens, endsMs: 0, quotaText, quotas });
      lease.tokens = tokens;
      lease.endsMs = Math.max(lease.endsMs, nowMs + durationMs);
    }
  }
  const decision = state.peek(quotas, costs[taken] ?? request.nextCost, nowMs);
  return { decision, taken, tokens: lease?.tokens ?? 0, durationMs, otherHolders };
}
