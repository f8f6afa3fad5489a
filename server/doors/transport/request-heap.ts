// Estimates what a request takes on the V8 heap while it is decoded, kept and run. spec/small-heap.test.ts holds these
// figures to the real heap.
import { BATCH } from '../../../protocol/commands/index.js';
import { SiderError } from '../../../protocol/errors.js';
import type { EnvelopeBounds } from '../../../protocol/redis/envelope.js';
import { REDIS } from '../../../protocol/redis/table.js';
import { MORE_HEAP } from '../../../protocol/wire/reply-bounds.js';
import { KEY_SLOT, type Request } from '../../../protocol/wire/request.js';

/** A request with up to `FEW_WORDS` words, and its reply if that is small. A node also keeps a plan for it. */
const [REQUEST_BYTES, NODE_REQUEST_BYTES] = [900, 2000];
export const FEW_WORDS = 8;
/** Each further word, if the command makes objects for it, and if it only reads it in place. */
const [WORD_BYTES, PLAIN_WORD_BYTES] = [600, 64];
const PLAIN_COMMANDS = new Set(
  (['del', 'unlink', 'exists', 'mget', 'mset', 'msetnx', 'hset', 'hmset', 'hdel'] as const)
    .map((name) => REDIS[name])
    .concat(REDIS.lpush, REDIS.rpush, REDIS.lpushx, REDIS.rpushx),
);
/** A node makes an object for every word that it passes on. */
const NODE_WORD_BYTES = 200;
/** On a node a key is text, with the scope before it, each byte of which may be written as three. */
const [NODE_KEY_BYTES, ESCAPED_BYTES] = [200, 3];

/** The bound on the heap that one request, batch or transaction takes. */
export class RequestHeap implements EnvelopeBounds {
  readonly maxBytes: number;
  /** Whether the engine keeps each request until Redis has answered it. */
  readonly isNode: boolean;
  readonly maxWords: number;
  readonly maxCommands: number;

  constructor(maxBytes: number, isNode: boolean) {
    this.maxBytes = maxBytes;
    this.isNode = isNode;
    this.maxWords = Math.floor(maxBytes / PLAIN_WORD_BYTES);
    this.maxCommands = Math.floor(maxBytes / REQUEST_BYTES);
  }

  bytesOf(request: Request): number {
    const { command, fieldCount } = request;
    if (command === BATCH) return request.parts.reduce((sum, part) => sum + this.bytesOf(part), 0);
    const base = this.isNode ? NODE_REQUEST_BYTES + nameBytesOf(request) : REQUEST_BYTES;
    if (fieldCount <= FEW_WORDS || command.redis === undefined) return base;
    const plainBytes = this.isNode ? NODE_WORD_BYTES : PLAIN_WORD_BYTES;
    return base + (fieldCount - FEW_WORDS) * (PLAIN_COMMANDS.has(command) ? plainBytes : WORD_BYTES);
  }

  /** Returns `bytesOf`, or throws if that is over the bound. */
  check(request: Request): number {
    const bytes = this.bytesOf(request);
    if (bytes > this.maxBytes) throw this.tooLarge();
    return bytes;
  }

  tooLarge(): SiderError {
    return new SiderError(
      'TOO_LARGE',
      `one command, batch or transaction may take ${this.maxBytes} bytes of the V8 heap; send fewer words or commands at a time, or ${MORE_HEAP}`,
    );
  }
}

function nameBytesOf(request: Request): number {
  const { command, fieldCount, keyStep } = request;
  if (!request.has(KEY_SLOT) || (command.redis === undefined && command.fields[KEY_SLOT]!.kind !== 'key'))
    return 0;
  const scopeBytes = ESCAPED_BYTES * (request.scopeEnd - request.scopeStart);
  const areAllNames = command === REDIS.xread || command.route === 'subscribe';
  const lastSlot = areAllNames ? fieldCount - 1 : command === REDIS.publish ? KEY_SLOT : request.lastKeySlot;
  let bytes = 0;
  for (let slot = KEY_SLOT; slot <= lastSlot; slot += keyStep)
    bytes += NODE_KEY_BYTES + scopeBytes + 2 * (request.end(slot) - request.start(slot));
  return bytes;
}
