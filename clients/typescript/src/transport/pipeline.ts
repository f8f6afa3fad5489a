import type { Command } from '../../../../protocol/commands/declaration.js';
import { CANCEL } from '../../../../protocol/commands/index.js';
import { durationMs } from '../../../../protocol/duration.js';
import { messageOf, SiderError } from '../../../../protocol/errors.js';
import type { FieldReader } from '../../../../protocol/wire/field-reader.js';
import { ERROR } from '../../../../protocol/wire/frame.js';
import { readError, readReply } from '../../../../protocol/wire/replies.js';
import type { Timer } from '../../../../runtime/clock.js';
import { closedError, notSentError, unknownOutcomeError } from './call-errors.js';
import { Call, CallTable, type CallTracker, type Decoder, MAX_CALLS, type Recovery } from './call.js';
import type { CommandSender } from './command-sender.js';
import { asVoid } from './decoders.js';
import { isTraced, traced } from './diagnostics.js';
import { forEachPaced } from './for-each-paced.js';
import { ignore } from './ignore.js';
import { LateValues, mayPop } from './late-values.js';
import { OverdueCalls } from './overdue-calls.js';
import { PatienceTimer } from './patience-timer.js';
import { SendQueue, type SendQueueListener } from './send-queue.js';
import type { ClientSettings } from './settings.js';
import { onAbort, throwIfAborted } from './signal.js';
import { timeoutAfterIo } from './timeouts.js';

/** Checking for timeouts visits every call, so checks are at least this far apart. */
const TIMEOUT_STEP_MS = 10;

/**
 * Whether the server refused the connection. Waiting would not help, so calls fail at once with that cause.
 */
export function isRefusedByServer(cause: Error): boolean {
  return (
    cause instanceof SiderError && ['AUTH_REQUIRED', 'AUTH_FAILED', 'TOO_MANY_CLIENTS'].includes(cause.code)
  );
}

export interface PipelineConnection {
  readonly server: { readonly maxValueSize: number };
  beforeWrite(): void;
}

/**
 * Matches replies to calls. Every call ends exactly once: with its reply, its timeout or the loss of its
 * connection.
 */
export class Pipeline implements CommandSender, SendQueueListener {
  readonly sendQueue: SendQueue;
  /** The number of calls made so far, and the number of them that were rejected. */
  callCount = 0;
  failureCount = 0;
  /** The name of the current server, for error messages and diagnostics. */
  serverName = '';
  /** The patience of the most patient call that has timed out with no reply of any kind since it was made, or 0. */
  silentMs = 0;
  /** The number of replies so far to calls that had timed out. */
  lateReplyCount = 0;
  readonly beforeWrite: () => void;
  #replyCount = 0;
  readonly #patience: PatienceTimer;
  readonly #settings: ClientSettings;
  readonly #calls = new CallTable();
  readonly #lateValues: LateValues;
  readonly #overdue = new OverdueCalls(this, (call) => this.#expire(call));
  #timedOutCount = 0;
  /** Why there is no connection. */
  #disconnectCause: Error | undefined = undefined;
  #timer: Timer | undefined = undefined;
  #timerDueMs = Infinity;
  /** Set by `drain`, after which the pipeline accepts no more calls. */
  #onIdle: (() => void) | undefined = undefined;
  /** When `drain` stops waiting for late values. */
  #drainEndsMs = Infinity;

  constructor(settings: ClientSettings, connection: PipelineConnection) {
    this.#settings = settings;
    this.beforeWrite = () => connection.beforeWrite();
    this.#lateValues = new LateValues({
      maxValueSize: () => connection.server.maxValueSize,
      send: ([command, args]) => this.callEvenIfClosing(command, args, ignore),
      onIdle: () => this.#checkIdle(),
    });
    this.sendQueue = new SendQueue(settings.maxBacklog, this);
    this.#patience = new PatienceTimer(settings.clock, this.#calls, (calls) => this.#overdue.add(calls));
  }

  get pending(): number {
    return this.#calls.size - this.#timedOutCount;
  }

  /** Whether a reply that someone needs should have come by now. A node answers a ping only after such calls. */
  get isOwedReply(): boolean {
    const isNeeded = (call: Call): boolean => !call.hasTimedOut || this.#lateValues.expects(call);
    return this.#calls.all().some((call) => call.isSent && call.waitMs === 0 && isNeeded(call));
  }

  /** Sends a command. It never throws: invalid arguments cause a rejection too. */
  call<Result>(
    command: Command,
    args: readonly unknown[],
    decode: Decoder<Result>,
    tracker?: CallTracker,
  ): Promise<Result> {
    return new Promise((resolve, reject) =>
      this.#start(command, args, decode, resolve as Call['resolve'], reject, 0, tracker),
    );
  }

  /** For a call that hands back what a reply has brought. Made while that reply is decoded, it delays the closing. */
  callEvenIfClosing<Result>(
    command: Command,
    args: readonly unknown[],
    decode: Decoder<Result>,
  ): Promise<Result> {
    return new Promise((resolve, reject) =>
      this.#startEvenIfDraining(command, args, decode, resolve as Call['resolve'], reject),
    );
  }

  rejectCall(error: unknown): Promise<never> {
    return Promise.reject(error);
  }

  /**
   * Like `call`, but it waits only about `patienceMs`, and not for a reconnection. If it fails, the result is that
   * of `recover`.
   */
  callWithPatience<Result, Subject>(
    command: Command,
    args: readonly unknown[],
    decode: Decoder<Result>,
    patienceMs: number,
    recover: Recovery<Subject, Result>,
    subject: Subject,
    tracker?: CallTracker,
  ): Promise<Result> {
    return new Promise((resolve) => {
      // The recovery runs in a microtask, because it may make another call.
      const fail = (error: unknown): void =>
        resolve(Promise.resolve().then(() => recover(error as SiderError, subject)));
      this.#start(command, args, decode, resolve as Call['resolve'], fail, patienceMs, tracker);
    });
  }

  /** Like `call`, but an abort rejects with the signal's reason, unless the result is already on its way. */
  async callWithSignal<Result>(
    signal: AbortSignal,
    command: Command,
    args: readonly unknown[],
    decode: Decoder<Result>,
    tracker?: CallTracker,
  ): Promise<Result> {
    throwIfAborted(signal);
    let call: Call | undefined;
    const stopListening = onAbort(signal, () => call && this.#abandon(call, signal.reason));
    try {
      return await new Promise((resolve, reject) => {
        call = this.#start(command, args, decode, resolve as Call['resolve'], reject, 0, tracker);
      });
    } finally {
      stopListening();
    }
  }

  /**
   * Settles the call that a reply answers. Throws if there is none, because the connection cannot then be
   * trusted.
   */
  receive(type: number, id: number, content: FieldReader): void {
    const call = this.#calls.get(id);
    if (!call?.isSent) throw new SiderError('BAD_REPLY', `a reply has the id ${id}, which no request has`);
    this.#replyCount++;
    this.silentMs = 0;
    if (call.hasTimedOut) this.lateReplyCount++;
    try {
      if (type === ERROR) return this.#onErrorReply(call, readError(content));
      if (!call.hasTimedOut) call.resolve(call.decode(type, content));
      else if (this.#lateValues.expects(call)) this.#lateValues.onReply(call, readReply(type, content));
      // A decoder may act on a late reply, as a breaker's does when it hands a permit back.
      else call.decode(type, content);
      this.#remove(call);
    } catch (cause) {
      const message = `the reply to ${call.command.name} made no sense: ${messageOf(cause)}`;
      this.#fail(call, new SiderError('BAD_REPLY', message, { cause }));
    }
  }

  /**
   * Fails the calls that were sent, which are never sent twice. The backlog waits for the next connection,
   * except for calls that fail fast, which wait only if it is tried at once. If the server refused the client, the
   * whole backlog fails.
   */
  connectionLost(cause: Error, isRetryingNow: boolean): void {
    this.#disconnectCause = cause;
    const { sendQueue, serverName } = this;
    const isRefused = isRefusedByServer(cause);
    const failsNow = ({ patienceMs }: Call): boolean => isRefused || (patienceMs > 0 && !isRetryingNow);
    const unwritten = new Set(sendQueue.detach());
    const lost = this.#calls
      .all()
      .filter((call) => call.isSent || unwritten.has(call) || (failsNow(call) && sendQueue.withdraw(call)));
    this.#failAll(lost, (call) => {
      if (call.isSent)
        return unknownOutcomeError('CONNECTION_LOST', call, serverName, messageOf(cause), cause);
      return isRefused ? cause : notSentError(call, serverName, cause);
    });
  }

  connectionMade(): void {
    this.#disconnectCause = undefined;
    this.silentMs = 0;
  }

  /** Cancels the calls that block on the server. It is called when the client closes. */
  cancelWaitingCalls(): void {
    for (const call of this.#calls.all()) if (call.waitMs > 0) this.#abandon(call, closedError(call.command));
  }

  /**
   * Stops accepting calls, and calls `onIdle` when all pending calls have settled. For up to one timeout it also waits
   * for the values of pops that have timed out, to put them back.
   */
  drain(onIdle: () => void): void {
    this.#onIdle = onIdle;
    this.#drainEndsMs = this.#settings.clock.now() + this.#settings.timeoutMs;
    this.#scheduleTimeoutCheck(this.#drainEndsMs);
    this.#checkIdle();
  }

  /** Fails every call in the backlog. It is called when there will be no further connection. */
  failBacklog(): void {
    this.#drainEndsMs = -Infinity;
    const unsent = this.#calls.all().filter((call) => this.sendQueue.withdraw(call));
    this.#failAll(unsent, ({ command }) => closedError(command, this.#disconnectCause));
  }

  /** Hands every tracked call that has not been written to another pipeline, where its timeout runs on. */
  moveTrackedCallsTo(other: Pipeline): void {
    for (const call of this.sendQueue.unsent()) {
      if (other.#calls.size === MAX_CALLS) return;
      const [frame, isParked] = [call.frame!, call.unpark !== undefined];
      if (call.tracker === undefined || !this.sendQueue.withdraw(call)) continue;
      this.#calls.remove(call);
      call.id = other.#calls.nextId;
      call.patienceEndsMs = Infinity;
      call.repliesBefore = other.#replyCount;
      other.#calls.add(call);
      other.sendQueue.commit(call, other.sendQueue.encodeAgain(call, frame), isParked);
    }
  }

  onStarted(calls: readonly Call[]): void {
    const nowMs = this.#settings.clock.now();
    const dueMs = Math.min(nowMs + this.#settings.timeoutMs, this.#drainEndsMs);
    let earliestMs = Infinity;
    for (const call of calls) {
      // Time in the backlog counts against the timeout, but not against `wait`, which starts on the server.
      call.deadlineMs = Math.min(call.deadlineMs, dueMs) + (call.isSent && !call.abandoned ? call.waitMs : 0);
      if (call.deadlineMs < earliestMs) earliestMs = call.deadlineMs;
      if (call.patienceMs > 0) this.#patience.start(call, nowMs);
    }
    this.#scheduleTimeoutCheck(earliestMs);
  }

  onRejected(call: Call, error: SiderError): void {
    this.#fail(call, error);
  }

  #start(
    command: Command,
    args: readonly unknown[],
    decode: Decoder<unknown>,
    resolve: Call['resolve'],
    reject: Call['reject'],
    patienceMs = 0,
    tracker?: CallTracker,
  ): Call {
    if (this.#onIdle !== undefined) throw closedError(command);
    return this.#startEvenIfDraining(command, args, decode, resolve, reject, patienceMs, tracker);
  }

  #startEvenIfDraining(
    command: Command,
    args: readonly unknown[],
    decode: Decoder<unknown>,
    resolve: Call['resolve'],
    reject: Call['reject'],
    patienceMs = 0,
    tracker?: CallTracker,
  ): Call {
    const id = this.#calls.nextId;
    const size = this.sendQueue.encode(command, id, args);
    const call = isTraced()
      ? new Call(id, command, decode, ...traced(this, command, args, resolve, reject))
      : new Call(id, command, decode, resolve, reject);
    if (command.waitSlot >= 0) call.waitMs = durationMs('wait', args[command.waitSlot] ?? 0);
    if (mayPop(command, args)) call.popFrame = this.sendQueue.copyEncoded(size);
    call.patienceMs = patienceMs;
    call.repliesBefore = this.#replyCount;
    this.#calls.add(call);
    this.callCount++;
    call.tracker = tracker;
    this.sendQueue.commit(call, size, tracker?.onStart(call) ?? false);
    return call;
  }

  #abandon(call: Call, reason: unknown): void {
    if (this.#calls.get(call.id) !== call || call.abandoned || call.hasTimedOut) return;
    if (this.sendQueue.withdraw(call)) return this.#fail(call, reason);
    call.abandoned = { reason };
    if (call.waitMs === 0) return;
    if (call.isSent) this.onStarted([call]);
    this.#cancel(call);
  }

  /** CANCEL is sent before any later request, so it cannot cancel another call that reuses the id. */
  #cancel(call: Call): void {
    this.call(CANCEL, [call.id], asVoid).catch(ignore);
  }

  #onErrorReply(call: Call, error: SiderError): void {
    this.#fail(call, error.code === 'CANCELLED' && call.abandoned ? call.abandoned.reason : error);
  }

  #fail(call: Call, reason: unknown): void {
    if (!call.hasTimedOut) {
      this.failureCount++;
      call.reject(reason);
    }
    this.#remove(call);
  }

  /** Removes the calls at once, and rejects them over several turns if there are many. */
  #failAll(calls: readonly Call[], errorOf: (call: Call) => unknown): void {
    const waiting = calls.filter(({ hasTimedOut }) => !hasTimedOut);
    this.failureCount += waiting.length;
    forEachPaced(waiting, (call) => call.reject(errorOf(call)));
    for (const call of calls) this.#remove(call);
    this.#checkIdle();
  }

  #remove(call: Call): void {
    this.#calls.remove(call);
    if (call.hasTimedOut) {
      this.#timedOutCount--;
      this.#lateValues.onEnd(call);
    } else {
      call.tracker?.onEnd();
    }
    this.#checkIdle();
  }

  #checkIdle(): void {
    if (this.#onIdle === undefined || this.pending > 0) return;
    if (!this.#lateValues.isIdle && this.#settings.clock.now() < this.#drainEndsMs) return;
    this.#timer?.cancel();
    this.#patience.stop();
    this.#onIdle();
  }

  #scheduleTimeoutCheck(dueMs: number): void {
    if (dueMs >= this.#timerDueMs) return;
    const { clock } = this.#settings;
    this.#timer?.cancel();
    this.#timerDueMs = dueMs;
    this.#timer = timeoutAfterIo(clock, Math.max(dueMs - clock.now(), 0), () => this.#checkTimeouts());
  }

  #checkTimeouts(): void {
    this.sendQueue.flush();
    this.#timer?.cancel();
    this.#timerDueMs = Infinity;
    const nowMs = this.#settings.clock.now();
    const overdue: Call[] = [];
    let nextMs = this.#drainEndsMs > nowMs ? this.#drainEndsMs : Infinity;
    for (const call of this.#calls.all()) {
      if (call.deadlineMs > nowMs) nextMs = Math.min(nextMs, call.deadlineMs);
      else overdue.push(call);
    }
    for (const call of overdue) call.deadlineMs = Infinity;
    this.#scheduleTimeoutCheck(Math.max(nextMs, nowMs + TIMEOUT_STEP_MS));
    this.#overdue.add(overdue);
    this.#checkIdle();
  }

  #expire(call: Call): void {
    if (this.#calls.get(call.id) !== call || call.hasTimedOut) return;
    if (call.repliesBefore === this.#replyCount && call.unpark === undefined)
      this.silentMs = Math.max(this.silentMs, call.patienceMs);
    if (this.sendQueue.withdraw(call))
      this.#fail(call, notSentError(call, this.serverName, this.#disconnectCause));
    else if (call.isSent) this.#timeOut(call);
    else this.#expireAfterWrite(call);
  }

  /** A call that has left the backlog for the next write can no longer be withdrawn. */
  #expireAfterWrite(call: Call): void {
    this.sendQueue.flush();
    this.#expire(call);
  }

  #timeOut(call: Call): void {
    const waitedMs = Math.min(this.#settings.timeoutMs + call.waitMs, call.patienceMs || Infinity);
    call.deadlineMs = call.patienceEndsMs = Infinity;
    call.reject(unknownOutcomeError('TIMEOUT', call, this.serverName, `no reply came within ${waitedMs}ms`));
    this.failureCount++;
    call.hasTimedOut = true;
    this.#timedOutCount++;
    this.#lateValues.onTimeout(call);
    call.tracker?.onEnd();
    // Without a cancel, the server would deliver a later value to a caller that has stopped waiting.
    if (call.waitMs > 0 && !call.abandoned) this.#cancel(call);
    this.#checkIdle();
  }
}
