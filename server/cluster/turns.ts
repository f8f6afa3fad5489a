import { SiderError } from '../../protocol/errors.js';
import type { Item } from '../../protocol/wire/items.js';
import type { Request } from '../../protocol/wire/request.js';
import type { Clock, Timer } from '../../runtime/clock.js';
import type { Session } from '../engine/session.js';
import { checkMayWait, WAITER_BYTES } from '../engine/waiters.js';

/** A session is not read while it has this much unanswered, until half of that is. */
const MAX_JOBS = 512;
const MAX_JOB_BYTES = 1024 * 1024;
/** What a reply that holds values is counted as, until it has come. */
const READ_BYTES = 8 * 1024;

/**
 * Which of a session's commands may be under way together. Across shards, strict order costs a round trip for each.
 * - `rule` and `read`: with each other, unless a key is in both. Their order on different entries cannot be acted on.
 * - `lock`: with those on the same lock.
 * - `write`: with those on the same route, if they are sent together.
 * - `alone`: with none.
 * - `local`: it asks nothing of Redis, and runs when its turn to answer comes.
 */
export type Lane = 'rule' | 'read' | 'lock' | 'write' | 'alone' | 'local';

export interface Task {
  readonly lane: Lane;
  /** The key in Redis, or for a write its route. */
  readonly key: string;
  /** Must lead to `job.finish` or `job.park`, unless it is local. */
  readonly start: (job: Job) => void;
  /** Whether its reply goes out at once, so as to keep its place among the pushes. */
  readonly isPrompt?: boolean;
}

/** One request on its way through a node. */
export class Job {
  readonly request: Request;
  readonly task: Task;
  readonly turns: Turns;
  readonly arrivedMs: number;
  state: 'queued' | 'running' | 'parked' | 'done' = 'queued';
  /** Set when a parked job's wait is over: nil if its time is up, or else why. */
  ending: Item | undefined = undefined;
  /** Until it is sent. */
  reply: Item | undefined = undefined;
  /** Whether the replies behind it have gone ahead. */
  isPassed = false;
  /** Tells whoever holds a parked job that it has an `ending`. */
  poke: (() => void) | undefined = undefined;
  timer: Timer | undefined = undefined;
  /** Follows its reply. */
  afterwards: (() => void) | undefined = undefined;

  constructor(request: Request, task: Task, turns: Turns, arrivedMs: number) {
    this.request = request;
    this.task = task;
    this.turns = turns;
    this.arrivedMs = arrivedMs;
  }

  finish(reply: Item): void {
    this.turns.finish(this, reply);
  }

  end(ending: Item): void {
    if (this.ending instanceof SiderError || this.state !== 'parked') return;
    this.ending = ending;
    this.poke!();
  }
}

function weightOf({ request, task }: Job): number {
  return request.bytes.length + (task.lane === 'read' ? READ_BYTES : 0);
}

/** Starts one session's jobs in order, as many at once as may be, and sends their replies in order. */
export class Turns {
  readonly session: Session;
  readonly #clock: Clock;
  #jobs: Job[] = [];
  /** The jobs before these have been answered or passed, and have been started. */
  #answered = 0;
  #started = 0;
  #bytes = 0;
  #running = 0;
  /** How many of those are reads. */
  #reads = 0;
  readonly #parked = new Map<number, Job>();
  #current: Task | undefined = undefined;
  #isMoving = false;
  #isHeldBack = false;
  #leaving: { readonly reason: SiderError; readonly done: () => void } | undefined = undefined;

  constructor(session: Session, clock: Clock) {
    this.session = session;
    this.#clock = clock;
  }

  get hasLeft(): boolean {
    return this.#leaving !== undefined;
  }

  /** False if the session should be held back. */
  add(job: Job): boolean {
    this.#jobs.push(job);
    this.#bytes += weightOf(job);
    this.#move();
    return !(this.#isHeldBack ||= this.#isPast(1));
  }

  /** Throws if a job may not wait. */
  checkWait({ id }: Request): void {
    checkMayWait(this.#parked, id, this.#running - 1);
  }

  /** `poke` must lead to `finish`. */
  park(job: Job, waitMs: number, late: Item, poke: () => void): void {
    this.#stop(job);
    job.state = 'parked';
    job.poke = poke;
    this.#parked.set(job.request.id, job);
    this.session.trackWait(1, WAITER_BYTES + job.request.bytes.length);
    if (waitMs < Infinity)
      job.timer = this.#clock.after(Math.max(job.arrivedMs + waitMs - this.#clock.now(), 0), () =>
        job.end(late),
      );

    this.#move();
  }

  finish(job: Job, reply: Item): void {
    if (job.state === 'running') this.#stop(job);
    else if (this.#parked.delete(job.request.id))
      this.session.trackWait(-1, WAITER_BYTES + job.request.bytes.length);
    job.timer?.cancel();
    job.state = 'done';
    job.reply = reply;
    if (job.isPassed || job.task.isPrompt) this.#send(job);
    job.afterwards?.();
    this.#move();
  }

  parkedWithId(id: number): Job | undefined {
    return this.#parked.get(id);
  }

  /** `done` may be called more than once. */
  leave(reason: SiderError, done: () => void): void {
    this.#leaving = { reason, done };
    this.#move();
  }

  #isPast(share: number): boolean {
    return this.#jobs.length - this.#answered >= MAX_JOBS * share || this.#bytes >= MAX_JOB_BYTES * share;
  }

  /** A job may finish as it starts, and so come back here. */
  #move(): void {
    if (this.#isMoving) return;
    this.#isMoving = true;
    while (this.#answerSome() || this.#startSome());
    this.#isMoving = false;
    if (this.#answered >= MAX_JOBS || this.#answered === this.#jobs.length) {
      this.#jobs = this.#jobs.slice(this.#answered);
      this.#started -= this.#answered;
      this.#answered = 0;
    }
    if (this.#isHeldBack && !this.#isPast(0.5)) {
      this.#isHeldBack = false;
      this.session.resume();
    }
    if (this.#leaving === undefined || this.#jobs.length > 0) return;
    const { reason, done } = this.#leaving;
    if (this.#parked.size === 0) return done();
    // Last first, so that none of them is served because one ahead of it has gone.
    this.#isMoving = true;
    for (const job of [...this.#parked.values()].reverse()) job.end(reason);
    this.#isMoving = false;
    if (this.#parked.size === 0) done();
  }

  #answerSome(): boolean {
    const before = this.#answered;
    for (; this.#answered < this.#started; this.#answered++) {
      const job = this.#jobs[this.#answered]!;
      if (job.state === 'running') break;
      if (job.task.lane === 'local') job.task.start(job);
      else this.#send(job);
      job.isPassed = true;
      this.#bytes -= weightOf(job);
    }
    return this.#answered > before;
  }

  #startSome(): boolean {
    const before = this.#started;
    const wasIdle = this.#running === 0;
    for (; this.#started < this.#jobs.length; this.#started++) {
      const job = this.#jobs[this.#started]!;
      const { task } = job;
      if (task.lane === 'local') continue;
      // Whatever runs alone may push or subscribe, and so waits for the replies before it too.
      if (
        task.lane === 'alone'
          ? this.#answered < this.#started
          : this.#running > 0 && !this.#mayJoin(task, wasIdle)
      )
        break;
      job.state = 'running';
      this.#running++;
      this.#current = task;
      if (task.lane === 'read') this.#reads++;
      task.start(job);
    }
    return this.#started > before;
  }

  /** A write that went later could overtake one that a server has sent on to another. */
  #mayJoin({ lane, key }: Task, isTogether: boolean): boolean {
    const current = this.#current!;
    if (lane === 'write') return isTogether && current.lane === lane && current.key === key;
    if (lane === 'lock') return current.lane === lane && current.key === key;
    if (current.lane !== 'rule' && current.lane !== 'read') return false;
    if (this.#reads === (lane === 'read' ? this.#running : 0)) return true;
    for (let at = this.#answered; at < this.#started; at++) {
      const { state, task } = this.#jobs[at]!;
      if (state === 'running' && task.lane !== lane && task.key === key) return false;
    }
    return true;
  }

  #stop({ task }: Job): void {
    this.#running--;
    if (task.lane === 'read') this.#reads--;
  }

  #send(job: Job): void {
    if (job.reply !== undefined) this.session.item(job.request.id, job.reply);
    job.reply = undefined;
  }
}
