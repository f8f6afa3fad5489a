import type { Command } from '../../../../protocol/commands/declaration.js';
import { SiderError } from '../../../../protocol/errors.js';
import type { FieldReader } from '../../../../protocol/wire/field-reader.js';

/** Converts a reply that is not an error into a call's result. Throws if the reply has the wrong type. */
export type Decoder<Result> = (type: number, content: FieldReader) => Result;

/** Returns the result of a call that has failed, or throws. `subject` is what the call was about. */
export type Recovery<Subject, Result> = (error: SiderError, subject: Subject) => Result | Promise<Result>;

/** Is told when a call is accepted, and then once more when it has its reply, has failed or has timed out. */
export interface CallTracker {
  /** Returns true to park the call, until the tracker calls its `unpark`. */
  onStart(call: Call): boolean;
  onEnd(): void;
}

/** The most calls that may be unanswered at once. */
export const MAX_CALLS = 2 ** 21;
/** A table that has grown past this size is reallocated when it becomes empty. */
const MAX_IDLE_TABLE_SIZE = 4096;

/** A request and the promise of its result. */
export class Call {
  id: number;
  readonly command: Command;
  readonly decode: Decoder<unknown>;
  readonly resolve: (result: unknown) => void;
  readonly reject: (reason: unknown) => void;
  /** How long the server may block before it replies. */
  waitMs = 0;
  /** When the call times out. It is `Infinity` until the timeout starts, and again after it has passed. */
  deadlineMs = Infinity;
  /** Whether the request has been written to the socket. */
  isSent = false;
  /** Whether it was rejected after it was sent. It then stays in the table only so that its id is not reused. */
  hasTimedOut = false;
  /**
   * Above 0 for a call that has a fallback. It then times out this soon, and it fails when the connection is lost,
   * instead of staying in the backlog.
   */
  patienceMs = 0;
  /** When its patience began and ends. They are 0 and `Infinity` until it begins. */
  startedMs = 0;
  patienceEndsMs = Infinity;
  /** How many replies the client had received when the call was made. */
  repliesBefore = 0;
  /** The encoded request, while the call is in the backlog. */
  frame: Buffer | undefined = undefined;
  /** The encoded request, if it may take values from a queue. It tells where to put them back if they come late. */
  popFrame: Buffer | undefined = undefined;
  /**
   * Set when the caller stops waiting. The call rejects with `reason`, unless a result is already on its way.
   */
  abandoned: { readonly reason: unknown } | undefined = undefined;
  tracker: CallTracker | undefined = undefined;
  /** Set while the call is parked. */
  unpark: (() => void) | undefined = undefined;

  constructor(
    id: number,
    command: Command,
    decode: Decoder<unknown>,
    resolve: (result: unknown) => void,
    reject: (reason: unknown) => void,
  ) {
    this.id = id;
    this.command = command;
    this.decode = decode;
    this.resolve = resolve;
    this.reject = reject;
  }
}

/**
 * The unanswered calls, by id. A call that was sent keeps its id until its reply arrives or the connection
 * ends, even if it has timed out, so that no caller can receive another's reply.
 */
export class CallTable {
  size = 0;
  /** Id 0 is reserved. */
  #calls: (Call | undefined)[] = [undefined];
  #freeIds: number[] = [];

  /** The id that the next added call must have. */
  get nextId(): number {
    if (this.size === MAX_CALLS) throw new SiderError('BACKLOG_FULL', `${MAX_CALLS} calls are unanswered`);
    const free = this.#freeIds;
    return free.length > 0 ? free[free.length - 1]! : this.#calls.length;
  }

  add(call: Call): void {
    this.#freeIds.pop();
    this.#calls[call.id] = call;
    this.size++;
  }

  get(id: number): Call | undefined {
    return this.#calls[id];
  }

  remove(call: Call): void {
    this.#calls[call.id] = undefined;
    this.#freeIds.push(call.id);
    if (--this.size > 0 || this.#calls.length <= MAX_IDLE_TABLE_SIZE) return;
    this.#calls = [undefined];
    this.#freeIds = [];
  }

  all(): Call[] {
    return this.#calls.filter((call) => call !== undefined);
  }
}
