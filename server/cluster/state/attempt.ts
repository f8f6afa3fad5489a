import { LOCK_ACQUIRE } from '../../../protocol/commands/index.js';
import type { SiderError } from '../../../protocol/errors.js';
import type { BreakerView } from '../../../protocol/rules/breaker/view.js';
import type { Address } from '../../../protocol/wire/request.js';
import { breakerType, updateBreaker } from '../../commands/breaker.js';
import type { NewEvent } from '../../engine/event.js';
import { ABSENT } from '../../keyspace/keyspace.js';
import type { EntrySandbox } from './entry-sandbox.js';
import { runWithWaiters } from './lock-waiters.js';
import { type Operation, type Outcome, runOperation } from './operation.js';
import { type StateHeader, TOKEN_DIGITS, tokenDigits } from './stored-state.js';

/** What an attempt is given, apart from the entry that the sandbox has loaded. */
export interface AttemptInput {
  readonly address: Address;
  readonly operations: readonly Operation[];
  /** The operations that wait for the lock from earlier updates. */
  readonly blocked: ReadonlySet<Operation> | undefined;
  /** Set if Redis is full. An operation that needs memory fails with it. */
  readonly fullError: SiderError | undefined;
  /** For how much longer no lock may be granted. */
  readonly holdMs: number;
  /** While fencing tokens are ahead of Redis's clock, the time that they have reached. Otherwise 0. */
  readonly tokensAheadMs: number;
}

/** The result of running some operations on one state. It counts only once Redis has confirmed that state. */
export interface Attempt {
  /** The operations that have a reply, in order. Every other one is blocked on a lock. */
  readonly outcomes: readonly Outcome[];
  readonly isWrite: boolean;
  /** The packed state to store. It is empty if the entry is to be removed. */
  readonly state: string;
  readonly before: StateHeader | undefined;
  readonly after: StateHeader | undefined;
  readonly nowMs: number;
  /** Whether a later attempt may go on from the decoded entry. */
  readonly isReusable: boolean;
  /** How many locks were granted. */
  readonly grants: number;
  /** How many takes of a limit were admitted and refused. */
  readonly takes: Readonly<EntrySandbox['takes']>;
  readonly events: readonly NewEvent[];
  /** When the lock's first lease ended before the attempt, and ends after it. 0 stands for no lease. */
  readonly lockEndedMs: number;
  readonly lockEndsMs: number;
  readonly hasRevokedLeases: boolean;
  /** When the first waiter for the lock should try again, if it is on this node. */
  readonly nextTryMs: number;
  /** Whether the other nodes should recheck the entry. */
  readonly shouldNotify: boolean;
  /** Set if the entry is a breaker that this node's clients use. */
  readonly view: BreakerView | undefined;
}

/** A free lock's last token stays in Redis until the clock is this far past it. */
const TOKEN_MARGIN_MS = 1000;

const isAcquire = ({ request }: Operation): boolean => request.command === LOCK_ACQUIRE;

/** Runs the operations on the entry that the sandbox has loaded. `localMs` is the time by the node's own clock. */
export function runAttempt(sandbox: EntrySandbox, input: AttemptInput, localMs: number): Attempt {
  const { address, operations, blocked, fullError, tokensAheadMs } = input;
  const { waiters: queue, stored: before } = sandbox;
  let outcomes: Outcome[] = [];
  let isNextWaiterElsewhere = false;
  if (queue.tickets.length > 0 || (blocked?.size ?? 0) > 0 || operations.some(isAcquire))
    isNextWaiterElsewhere = runWithWaiters(sandbox, input, localMs, outcomes);
  else
    outcomes = operations.map((operation) => ({
      operation,
      reply: runOperation(sandbox, operation, localMs, fullError)!,
    }));

  const view = sandbox.breakerClients.size > 0 ? viewAt(address, sandbox) : undefined;
  const isWrite =
    (sandbox.hasChanged || queue.hasChanged || sandbox.events.length > 0) && sandbox.mayOverwrite;
  const saved = isWrite ? sandbox.save(address, tokensAheadMs && tokensAheadMs + TOKEN_MARGIN_MS) : undefined;
  return {
    outcomes,
    isWrite,
    state: saved?.text ?? '',
    before,
    after: isWrite ? saved?.header : before,
    nowMs: sandbox.nowMs,
    // The header lacks the tokens of new grants, which Redis chooses.
    isReusable: sandbox.mayOverwrite && !sandbox.isDamaged && sandbox.grants === 0,
    grants: sandbox.grants,
    takes: sandbox.takes,
    events: sandbox.events,
    lockEndedMs: sandbox.loadedLockEndsMs,
    lockEndsMs: isWrite ? sandbox.savedLockEndsMs : sandbox.loadedLockEndsMs,
    hasRevokedLeases: sandbox.hasRevokedLeases,
    nextTryMs: queue.nextTryMs,
    shouldNotify: sandbox.hasBreakerChanged || sandbox.hasRevokedLeases || (isWrite && isNextWaiterElsewhere),
    view,
  };
}

/** Puts the fencing tokens that Redis chose into the attempt's grants. Returns the state as Redis has stored it. */
export function assignTokens({ grants, outcomes, state }: Attempt, firstToken: number): string {
  if (grants === 0) return state;
  for (const { operation, reply } of outcomes)
    if (isAcquire(operation) && Array.isArray(reply)) reply[0] += firstToken;
  return state && state.slice(0, -TOKEN_DIGITS) + tokenDigits(firstToken + grants - 1);
}

function viewAt(address: Address, sandbox: EntrySandbox): BreakerView | undefined {
  const entry = sandbox.keyspace.find(address, sandbox.nowMs);
  const isBreaker = entry !== ABSENT && sandbox.keyspace.typeOf(entry) === breakerType;
  return isBreaker && sandbox.breakerClients.at(address) ? updateBreaker(entry, address, sandbox) : undefined;
}
