import type { Command } from '../../../../protocol/commands/declaration.js';
import { SiderError } from '../../../../protocol/errors.js';
import type { FieldReader } from '../../../../protocol/wire/field-reader.js';

/** Turns a reply that is not an error into a call's result. Throws if it is of the wrong type. */
export type Decoder<Result> = (type: number, content: FieldReader) => Result;

/** Calls that may be unanswered at once. */
export const MAX_CALLS = 2 ** 21;
/** A table that has grown past this starts afresh when it empties. */
const MAX_IDLE_TABLE_SIZE = 4096;

/** A request and the promise of its result. */
export class Call {
  readonly id: number;
  readonly command: Command;
  readonly decode: Decoder<unknown>;
  readonly resolve: (result: unknown) => void;
  readonly reject: (reason: unknown) => void;
  /** How long the server may hold the reply back. */
  waitMs = 0;
  /** `Infinity` until the clock has been read for it, and again once it has timed out. */
  deadlineMs = Infinity;
  /** Whether the socket has been given its frame. */
  isSent = false;
  /** Whether its caller would sooner hear of an outage than wait it out. */
  failsFast = false;
  /** Its frame, while it is in the backlog. */
  frame: Buffer | undefined = undefined;
  /** Set when the caller stops waiting: the reason to reject with, unless a value is already on its way. */
  abandoned: { readonly reason: unknown } | undefined = undefined;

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
 * The unanswered calls, by id. A call that was sent keeps its id until its reply comes or the connection
 * ends, even if it has timed out, so that no caller can get another's reply.
 */
export class CallTable {
  size = 0;
  /** Id 0 is reserved. */
  #calls: (Call | undefined)[] = [undefined];
  #freeIds: number[] = [];

  /** The id for the call that is added next. */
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
