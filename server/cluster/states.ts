import { randomInt } from 'node:crypto';
import { LOCK_ACQUIRE, LOCK_EXTEND } from '../../protocol/commands/index.js';
import { SiderError } from '../../protocol/errors.js';
import { latin1At, NO_BYTES } from '../../protocol/wire/bytes.js';
import type { Item } from '../../protocol/wire/items.js';
import { type Address, describeAddress } from '../../protocol/wire/request.js';
import { Alarm } from '../../runtime/alarm.js';
import type { Clock } from '../../runtime/clock.js';
import type { OnReply } from './redis/link.js';
import type { Errand, Shards } from './redis/shards.js';
import { playRound, type Round, type Step } from './round.js';
import type { Scratch } from './scratch.js';
import { type Found, foundIn, NODE_TAGS, NOTHING, READ, SWAP } from './scripts.js';
import { TOKEN_DIGITS, tokenDigits } from './stored-state.js';

/** After this many lost rounds in a row, a node asks for a turn. */
const PATIENT_ROUNDS = 2;
const TURN_WISH_MS = 200;
const MAX_ROUNDS = 2000;
/** The last known states spare a call for each batch. Each half of them is bounded by this. */
const REMEMBERED_BYTES = 16 * 1024 * 1024;
const REMEMBERED_OVERHEAD_BYTES = 160;

/** An entry that this node is working on, or that it has waiters for. */
interface Desk {
  readonly key: string;
  readonly address: Address;
  steps: Step[];
  readonly parked: Set<Step>;
  /** Whether a round is under way or about to be, and whether another is wanted. */
  isBusy: boolean;
  isPoked: boolean;
  alarm?: Alarm;
}

/** The rounds of one batch of steps. */
interface Attempt {
  readonly desk: Desk;
  readonly steps: readonly Step[];
  rounds: number;
  wishedMs: number;
}

export interface StatesHost {
  readonly shards: Shards;
  readonly scratch: Scratch;
  readonly clock: Clock;
  readonly waitReplicas: number;
  /** Redis's time, where it keeps a key, and since when this node has been connected there. */
  timesAt(key: string): { nowMs: number; sinceMs: number };
  /** Hears of a round that counts. `answer` must follow. */
  onRound(key: string, address: Address, round: Round, answer: () => void): void;
}

/**
 * Counters, raters, limits, locks and breakers. The steps that are pending for an entry run together on its last known
 * state, and one call to Redis stores the result, or gives a fresher state to run them on again.
 */
export class States {
  /** Tells this node's turn from another's. Two that share a tag only share their turns. */
  readonly tag = randomInt(NODE_TAGS);
  readonly #host: StatesHost;
  readonly #desks = new Map<string, Desk>();
  #due: Desk[] = [];
  /** Deadlines and states, as text so that they hold on to no larger buffer. */
  #recent = new Map<string, readonly [number, string]>();
  #older = this.#recent;
  #recentBytes = 0;

  constructor(host: StatesHost) {
    this.#host = host;
  }

  add(key: string, step: Step): void {
    const desk = this.#deskAt(key, step.request);
    desk.steps.push(step);
    this.#plan(desk);
  }

  /** Runs a round, for whoever is waiting. With an address, also if nobody is. */
  look(key: string, address?: Address): void {
    const desk = address === undefined ? this.#desks.get(key) : this.#deskAt(key, address);
    if (desk !== undefined) this.#plan(desk);
  }

  lookAtAll(): void {
    for (const desk of this.#desks.values()) if (desk.parked.size > 0) this.#plan(desk);
  }

  #deskAt(key: string, address: Address): Desk {
    let desk = this.#desks.get(key);
    if (desk === undefined)
      this.#desks.set(
        key,
        (desk = { key, address, steps: [], parked: new Set(), isBusy: false, isPoked: false }),
      );
    return desk;
  }

  /** It waits for the rest of this turn of the loop, which may bring more steps. */
  #plan(desk: Desk): void {
    desk.isPoked = true;
    if (desk.isBusy) return;
    desk.isBusy = true;
    if (this.#due.push(desk) === 1) process.nextTick(() => this.#beginDue());
  }

  #beginDue(): void {
    const due = this.#due;
    this.#due = [];
    for (const desk of due) {
      const { key, steps } = desk;
      desk.steps = [];
      desk.isPoked = false;
      const [deadlineMs = 0, state] = this.#recent.get(key) ?? this.#older.get(key) ?? [];
      const isAlive = deadlineMs > this.#host.timesAt(key).nowMs;
      this.#play(
        { desk, steps, rounds: 0, wishedMs: 0 },
        isAlive ? { kind: 'zset', bytes: Buffer.from(state!, 'latin1') } : NOTHING,
      );
    }
  }

  #play(attempt: Attempt, found: Found): void {
    const { desk, steps } = attempt;
    const { shards, scratch, clock } = this.#host;
    const { nowMs, sinceMs } = this.#host.timesAt(desk.key);
    const isFresh = attempt.rounds++ > 0;
    let round: Round;
    try {
      if (attempt.rounds > MAX_ROUNDS)
        throw new SiderError('ENGINE_AWAY', `${describeAddress(desk.address)} keeps changing in Redis`);
      scratch.load(desk.address, found, nowMs);
      scratch.startedMs = sinceMs;
      round = playRound(scratch, desk.address, steps, desk.parked, clock);
    } catch (error) {
      if (!(error instanceof SiderError)) throw error;
      return this.#fail(attempt, error);
    }
    if (!round.isWrite && isFresh) return this.#conclude(attempt, round, found.bytes);
    const onReply: OnReply = (reply) => {
      if (isSwapped(reply)) this.#conclude(attempt, round, settleTokens(round, Number(reply)));
      else if (reply instanceof SiderError)
        this.#fail(attempt, round.isWrite ? reply : unchangedBy(reply), round);
      else this.#playAgain(attempt, found, foundIn(reply)!, round.isWrite);
    };
    if (!round.isWrite) return shards.call(desk.key, ['evalsha', READ.sha, 1, desk.key], onReply);
    if (attempt.rounds > PATIENT_ROUNDS && nowMs - attempt.wishedMs > TURN_WISH_MS) attempt.wishedMs = nowMs;
    const deadlineMs = round.after?.deadlineMs ?? Infinity;
    const numbers = [
      deadlineMs === Infinity ? 0 : deadlineMs,
      nowMs,
      this.tag,
      attempt.wishedMs,
      round.grants,
      round.before?.lastToken ?? 0,
    ];
    const words = ['evalsha', SWAP.sha, 1, desk.key, found.bytes, round.state, ...numbers];
    shards.run({ key: desk.key, commands: [words], onReply, replicas: this.#replicasFor(round) });
  }

  /** A write that fails on a state that has not changed has met another node's turn, and leaves it time to use that. */
  #playAgain(attempt: Attempt, expected: Found, found: Found, wasWrite: boolean): void {
    if (wasWrite && found.kind === 'zset' && found.bytes.equals(expected.bytes))
      setTimeout(() => this.#play(attempt, found), 1);
    else this.#play(attempt, found);
  }

  #replicasFor({ grants, replies }: Round): Errand['replicas'] {
    const count = this.#host.waitReplicas;
    if (
      count === 0 ||
      (grants === 0 && ![...replies.keys()].some(({ request }) => request.command === LOCK_EXTEND))
    )
      return undefined;
    return { count, isWrite: isSwapped };
  }

  #conclude({ desk, steps }: Attempt, round: Round, state: Buffer): void {
    const { clock } = this.#host;
    this.#remember(desk.key, round.after?.deadlineMs ?? 0, state);
    this.#host.onRound(desk.key, desk.address, round, () => {
      for (const [step, reply] of round.replies) {
        desk.parked.delete(step);
        step.finish(reply);
      }
      for (const step of steps) {
        if (round.replies.has(step)) continue;
        desk.parked.add(step);
        step.job!.turns.park(step.job!, step.request.number(LOCK_ACQUIRE.slot.wait), null, () =>
          this.#plan(desk),
        );
      }
      if (desk.parked.size > 0)
        (desk.alarm ??= new Alarm(clock, () => this.#plan(desk))).set(
          clock.now() + round.nextTryMs - this.#host.timesAt(desk.key).nowMs,
        );
      this.#rest(desk);
    });
  }

  /** Those that are waiting wait on, unless their wait is over or they may have been granted. */
  #fail({ desk, steps }: Attempt, error: SiderError, round?: Round): void {
    this.#remember(desk.key, 0, NO_BYTES);
    for (const step of desk.parked) {
      const ending =
        error.outcomeUnknown && Array.isArray(round?.replies.get(step)) ? error : step.job!.ending;
      if (ending !== undefined && desk.parked.delete(step)) step.finish(ending ?? error);
    }
    for (const step of steps) step.finish(error);
    this.#rest(desk);
  }

  #rest(desk: Desk): void {
    desk.isBusy = false;
    if (desk.isPoked) return this.#plan(desk);
    if (desk.parked.size > 0) return;
    desk.alarm?.set(Infinity);
    this.#desks.delete(desk.key);
  }

  #remember(key: string, deadlineMs: number, state: Buffer): void {
    this.#recentBytes +=
      state.length - (this.#recent.get(key)?.[1].length ?? -(key.length + REMEMBERED_OVERHEAD_BYTES));
    this.#recent.set(key, [deadlineMs, latin1At(state, 0, state.length)]);
    if (this.#recentBytes > REMEMBERED_BYTES) {
      this.#older = this.#recent;
      this.#recent = new Map();
      this.#recentBytes = 0;
    }
  }
}

/** SWAP gives a number when it has stored the state. */
function isSwapped(reply: Item): boolean {
  return typeof reply === 'number' || typeof reply === 'bigint';
}

/** A read that was lost has changed nothing, and so is safe to send again. */
export function unchangedBy(error: SiderError): SiderError {
  return error.code === 'ENGINE_LOST' ? new SiderError('ENGINE_AWAY', error.message) : error;
}

/** Gives the round's grants the tokens that Redis chose, and gives the state as Redis has stored it. */
function settleTokens({ grants, replies, state }: Round, firstToken: number): Buffer {
  if (grants === 0) return state;
  for (const [{ request }, reply] of replies)
    if (request.command === LOCK_ACQUIRE && Array.isArray(reply)) reply[0] += firstToken;
  if (state.length > 0)
    state.write(tokenDigits(firstToken + grants - 1), state.length - TOKEN_DIGITS, 'latin1');
  return state;
}
