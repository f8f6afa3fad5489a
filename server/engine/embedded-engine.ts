import { randomBytes } from 'node:crypto';
import { SiderError } from '../../protocol/errors.js';
import type { Limits } from '../../protocol/limits.js';
import { KEY_SLOT, type Request } from '../../protocol/request.js';
import type { Clock, Timer } from '../../runtime/clock.js';
import { forget, meaningOf } from '../commands/index.js';
import type { Context } from '../commands/meaning.js';
import { Keyspace } from '../keyspace/keyspace.js';
import { scheduleSweeps } from '../keyspace/sweep-schedule.js';
import type { Log } from '../log.js';
import { Audiences } from './audiences.js';
import type { Engine, Session } from './engine.js';
import { Waiters } from './waiters.js';

/** Runs commands on a keyspace in this process, each to completion. */
export class EmbeddedEngine implements Engine, Context {
  readonly keyspace = new Keyspace(randomBytes(8));
  readonly waiters: Waiters;
  readonly subscribers = new Audiences<true>('subscriptions');
  readonly breakerClients = new Audiences<number>('breakers');
  readonly startedMs: number;
  readonly limits: Limits;
  nowMs: number;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #sweeps: Timer;
  /** Starts at the time in microseconds. No server grants a million a second, so the next to start is above it. */
  #lastToken = Date.now() * 1000;

  constructor(limits: Limits, clock: Clock, log: Log) {
    this.limits = limits;
    this.#clock = clock;
    this.#log = log;
    this.startedMs = clock.now();
    this.nowMs = clock.now();
    this.waiters = new Waiters(clock, (work) => {
      this.beginBatch();
      work();
    });
    this.#sweeps = scheduleSweeps(this.keyspace, clock);
  }

  beginBatch(): void {
    this.nowMs = this.#clock.now();
  }

  execute(request: Request, session: Session): void {
    try {
      meaningOf(request.command)(request, session, this);
      if (request.command.writes) this.#afterWrite(request);
    } catch (error) {
      session.error(request.id, error instanceof SiderError ? error : this.#fault(request, error));
    }
  }

  nextToken(): number {
    return ++this.#lastToken;
  }

  leave(session: Session, reason: SiderError): void {
    this.beginBatch();
    this.waiters.cancelAll(session, reason);
    forget(session, this);
  }

  close(): void {
    this.#sweeps.cancel();
  }

  /** The one place that every write passes through. */
  #afterWrite(request: Request): void {
    if (request.has(KEY_SLOT)) this.waiters.wake(request);
  }

  #fault({ command }: Request, error: unknown): SiderError {
    const stack = error instanceof Error ? error.stack : String(error);
    this.#log.error('a command failed unexpectedly', { command: command.name, stack });
    return new SiderError('INTERNAL', `${command.name} failed unexpectedly; the server's log has the cause`);
  }
}
