import type { Command } from '../../../../protocol/commands/declaration.js';
import { BATCH, DEQUEUE, REDIS_CALL } from '../../../../protocol/commands/index.js';
import { messageOf } from '../../../../protocol/errors.js';
import { unwrapRequest } from '../../../../protocol/redis/envelope.js';
import { REDIS } from '../../../../protocol/redis/table.js';
import { FrameSplitter } from '../../../../protocol/wire/frame-splitter.js';
import { readRequest } from '../../../../protocol/wire/read-request.js';
import type { Reply } from '../../../../protocol/wire/replies.js';
import {
  type Address,
  addressFrom,
  copyAddress,
  describeAddress,
  idOf,
  Request,
  scopeAndKeyOf,
} from '../../../../protocol/wire/request.js';
import type { Call } from './call.js';
import { forEachPaced } from './for-each-paced.js';
import { type PreparedCall, prepareRedisCall } from './prepare-call.js';
import { warn } from './warnings.js';

const [LETTER_O, LETTER_P] = Buffer.from('op');
/** The most values in one request. */
const MAX_VALUES = 1000;

/** Values that were taken from one end of a queue, in the order in which they were taken. */
interface Popped {
  readonly address: Address;
  readonly push: Command;
  readonly values: Buffer[];
}

/** Whether the reply to a request could hold values that it has removed from a queue. */
export function mayPop(command: Command, args: readonly unknown[]): boolean {
  if (command !== REDIS_CALL) return command === DEQUEUE || command === BATCH;
  const words = args[REDIS_CALL.slot.words] as Buffer;
  const nameEnd = 4 + words[0]!;
  return words[nameEnd - 2] === LETTER_O && words[nameEnd - 1] === LETTER_P;
}

/** Returns undefined for a request that the server will refuse too. */
function decodeRequest(frame: Buffer): Request | undefined {
  const [splitter, request] = [new FrameSplitter(Infinity, 2), new Request()];
  try {
    splitter.push(frame);
    splitter.next();
    readRequest(splitter.type, splitter.content, request);
    unwrapRequest(request);
    return request;
  } catch {
    return undefined;
  }
}

/** The command that undoes each kind of pop. */
const PUSHES = new Map([
  [DEQUEUE, REDIS.lpush],
  [REDIS.lpop, REDIS.lpush],
  [REDIS.blpop, REDIS.lpush],
  [REDIS.rpop, REDIS.rpush],
  [REDIS.brpop, REDIS.rpush],
]);

function poppedBy(request: Request, reply: Reply): Popped[] {
  if (request.command === BATCH)
    return Array.isArray(reply) ? request.parts.flatMap((part, at) => poppedBy(part, reply[at] ?? null)) : [];
  const push = PUSHES.get(request.command);
  const values = [reply].flat().filter((item) => Buffer.isBuffer(item));
  if (push === undefined || values.length === 0) return [];
  // A blocking pop may have several keys, and its reply starts with the one that it took from.
  const address = request.command.redis?.blocks
    ? addressFrom(scopeAndKeyOf(request)[0], values.shift()!)
    : copyAddress(request);
  return [{ address, push, values }];
}

/** Splits values into lists that each fit one request. */
function* requestsOf(values: readonly Buffer[], maxBytes: number): Generator<Buffer[]> {
  for (let start = 0, end = 0; start < values.length; start = end) {
    let bytes = 0;
    do bytes += 4 + values[end++]!.length;
    while (end < values.length && end - start < MAX_VALUES && bytes + 4 + values[end]!.length <= maxBytes);
    yield values.slice(start, end);
  }
}

export interface LateValuesSender {
  maxValueSize(): number;
  send(call: PreparedCall): Promise<unknown>;
  onIdle(): void;
}

/** Puts back the values that arrive for calls that have timed out, at the end of the queue that they came from. */
export class LateValues {
  readonly #sender: LateValuesSender;
  /** The pops that have timed out and are not answered yet. */
  readonly #unanswered = new Map<Call, Request>();
  /**
   * Those that were unanswered when the first of `#popped` arrived. Their values belong behind it, so they must be put
   * back first.
   */
  #awaited = new Set<Call>();
  #popped = new Map<string, Popped>();
  #runningPasses = 0;

  constructor(sender: LateValuesSender) {
    this.#sender = sender;
  }

  get isIdle(): boolean {
    return this.#unanswered.size === 0 && this.#runningPasses === 0;
  }

  onTimeout(call: Call): void {
    const request = call.popFrame && decodeRequest(call.popFrame);
    if (request === undefined) return;
    if ([request, ...request.parts].some(({ command }) => PUSHES.has(command)))
      this.#unanswered.set(call, request);
  }

  expects(call: Call): boolean {
    return this.#unanswered.has(call);
  }

  onReply(call: Call, reply: Reply): void {
    for (const popped of poppedBy(this.#unanswered.get(call)!, reply)) {
      if (this.#popped.size === 0) this.#awaited = new Set(this.#unanswered.keys());
      const id = `${popped.push.name} ${idOf(popped.address)}`;
      const earlier = this.#popped.get(id);
      if (earlier === undefined) this.#popped.set(id, popped);
      else for (const value of popped.values) earlier.values.push(value);
    }
  }

  /** Call it when a call that has timed out is answered, or never will be. */
  onEnd(call: Call): void {
    this.#unanswered.delete(call);
    if (this.#awaited.delete(call) && this.#awaited.size === 0) this.#putBack();
  }

  #putBack(): void {
    const requests = this.#requestsFor(this.#popped.values());
    this.#popped = new Map();
    this.#runningPasses++;
    forEachPaced(
      requests,
      (popped) => this.#send(popped),
      () => {
        this.#runningPasses--;
        this.#sender.onIdle();
      },
    );
  }

  *#requestsFor(queues: Iterable<Popped>): Generator<Popped> {
    for (const popped of queues) {
      for (const values of requestsOf(popped.values.reverse(), this.#sender.maxValueSize()))
        yield { ...popped, values };
    }
  }

  async #send({ address, push, values }: Popped): Promise<void> {
    const [scope, key] = scopeAndKeyOf(address);
    try {
      await this.#sender.send(prepareRedisCall(push, scope, [key, ...values]));
    } catch (error) {
      const count = values.length === 1 ? 'a value' : `${values.length} values`;
      warn(`${count} that came too late from ${describeAddress(address)} may be lost: ${messageOf(error)}`);
    }
  }
}
