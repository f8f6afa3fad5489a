// Values, queues, hashes and streams are Redis's own types, so their commands are passed on with their keys renamed.
import type { Command } from '../../protocol/commands/declaration.js';
import { CLEAR, DEQUEUE, GET, KEEP, QUEUE } from '../../protocol/commands/index.js';
import { SiderError } from '../../protocol/errors.js';
import { slotsFrom, textAt } from '../../protocol/redis/args.js';
import { popWaitMs, streamReadOf } from '../../protocol/redis/blocking.js';
import { REDIS } from '../../protocol/redis/table.js';
import { type Item, MapItem, NULL_ARRAY } from '../../protocol/wire/items.js';
import { KEY_SLOT, type Request } from '../../protocol/wire/request.js';
import type { Naming } from './naming.js';
import type { Word, Words } from './redis/link.js';
import { GUARD } from './scripts.js';

/** One command for Redis, and what to make of its reply. */
export interface Plan {
  readonly keys: readonly string[];
  readonly words: Words;
  readonly shape?: (reply: Item) => Item;
  /** The key at which somebody may be waiting for what it has added, if the reply says that it has. */
  readonly wakes?: (reply: Item) => string | undefined;
  /** For one that may wait, and has found nothing if its reply is nil. */
  readonly wait?: { readonly ms: number; readonly keys: readonly string[]; readonly late: Item };
  /** The command that puts back what a reply has taken. */
  readonly undo?: (reply: Item) => Words;
}

/** Redis would let these overwrite a state, or set its expiry, or would call it a sorted set. */
const GUARDED = new Set<Command>([
  ...[
    REDIS.set,
    REDIS.setex,
    REDIS.psetex,
    REDIS.mset,
    REDIS.rename,
    REDIS.renamenx,
    REDIS.del,
    REDIS.unlink,
  ],
  ...[REDIS.expire, REDIS.pexpire, REDIS.expireat, REDIS.pexpireat, REDIS.persist, REDIS.type],
]);

export const OWN_FORWARDED: readonly Command[] = [KEEP, GET, QUEUE, DEQUEUE, CLEAR];

export function isForwarded(command: Command): boolean {
  if (command.redis === undefined) return OWN_FORWARDED.includes(command);
  return (
    command === REDIS.xread ||
    (command.redis.firstKey > 0 && !command.redis.isConnectionCommand && command !== REDIS['cl.throttle'])
  );
}

/** Lua passes no more to one call. */
const MAX_GUARDED_WORDS = 7000;

function guarded(kind: string, keys: readonly string[], words: Words): Words {
  if (words.length > MAX_GUARDED_WORDS)
    throw new SiderError('TOO_MANY', `on a node, this command has at most ${MAX_GUARDED_WORDS} words`);
  return ['evalsha', GUARD.sha, keys.length, ...keys, kind, ...words];
}

/** Throws if its words are wrong. `nowAt` gives Redis's time where it keeps a key. */
export function planOf(request: Request, naming: Naming, nowAt: (key: string) => number): Plan {
  if (request.command.redis === undefined) return ownPlan(request, naming.keyOf(request), nowAt);
  if (request.command === REDIS.xread) return streamPlan(request, naming);
  const words: Word[] = [request.command.name, ...slotsFrom(request, 1).map((slot) => request.range(slot))];
  const keys: string[] = [];
  for (let slot = KEY_SLOT; slot <= request.lastKeySlot; slot += request.keyStep)
    keys.push((words[slot] = naming.keyOf(request.at(slot))));
  request.at(KEY_SLOT);
  return {
    keys,
    words: GUARDED.has(request.command) ? guarded('*', keys, words) : words,
    ...particulars(request, keys, words, naming),
  };
}

function ownPlan(request: Request, key: string, nowAt: (key: string) => number): Plan {
  const keys = [key];
  switch (request.command) {
    case KEEP: {
      const ttlMs = request.number(KEEP.slot.ttl);
      const expiry = ttlMs === 0 ? [] : ['pxat', nowAt(key) + ttlMs];
      return {
        keys,
        words: guarded('string', keys, ['set', key, request.range(KEEP.slot.value), ...expiry]),
      };
    }
    case GET:
      return {
        keys,
        words: guarded(request.has(GET.slot.partition) ? 'none' : 'string', keys, ['get', key]),
      };
    case QUEUE:
      return {
        keys,
        words: guarded('list', keys, ['rpush', key, request.range(QUEUE.slot.value)]),
        shape: () => true,
        wakes: (length) => (length === 1 ? key : undefined),
      };
    case DEQUEUE: {
      const wait = { ms: request.number(DEQUEUE.slot.wait), keys, late: null };
      return {
        keys,
        words: guarded('list', keys, ['lpop', key]),
        wait,
        undo: (value) => ['lpush', key, value as Buffer],
      };
    }
    default:
      return { keys, words: guarded('*', keys, ['unlink', key]), shape: () => true };
  }
}

function particulars(request: Request, keys: string[], words: Words, naming: Naming): Partial<Plan> {
  const { command } = request;
  const wakesLast = (reply: Item): string | undefined => (reply === null ? undefined : keys.at(-1));
  switch (command) {
    case REDIS.lget:
      return { words: ['lrange', keys[0]!, 0, -1] };
    case REDIS.hgetall:
      return {
        shape: (reply) =>
          new MapItem(
            (reply as Item[]).flatMap((name, at, all) =>
              at % 2 === 0 ? [[name, all[at + 1]!] as const] : [],
            ),
          ),
      };
    case REDIS.lpush:
    case REDIS.rpush:
      return { wakes: (length) => (length === words.length - 2 ? keys[0] : undefined) };
    case REDIS.xadd:
    case REDIS.lmove:
    case REDIS.rpoplpush:
    case REDIS.rename:
    case REDIS.renamenx:
      return { wakes: wakesLast };
    case REDIS.blmove:
    case REDIS.brpoplpush:
      return {
        words: [command.name.slice(1), ...words.slice(1, -1)],
        wakes: wakesLast,
        wait: { ms: popWaitMs(request), keys: [keys[0]!], late: NULL_ARRAY },
      };
    case REDIS.blpop:
    case REDIS.brpop: {
      const [side, push] = command === REDIS.blpop ? ['left', 'lpush'] : ['right', 'rpush'];
      const partsOf = (reply: Item): [Buffer, Buffer] => (reply as Buffer[][]).flat() as [Buffer, Buffer];
      return {
        words: ['lmpop', keys.length, ...keys, side],
        wait: { ms: popWaitMs(request), keys, late: NULL_ARRAY },
        shape: (reply) =>
          reply === NULL_ARRAY
            ? reply
            : [partsOf(reply)[0].subarray(naming.startOf(request).length), partsOf(reply)[1]],
        undo: (reply) => [push, ...partsOf(reply)],
      };
    }
    default:
      return {};
  }
}

/** Its last words are the ids. */
function streamPlan(request: Request, naming: Naming): Plan {
  const { ms, count, keySlots } = streamReadOf(request);
  const keys = keySlots.map((slot) => naming.keyOf(request.at(slot)));
  const ids = keySlots.map((slot) => textAt(request, slot + keySlots.length));
  const { length } = naming.startOf(request);
  return {
    keys,
    words: ['xread', 'count', Math.min(count, 2 ** 31), 'streams', ...keys, ...ids],
    wait: { ms, keys, late: NULL_ARRAY },
    shape: (reply) =>
      reply === NULL_ARRAY
        ? reply
        : new MapItem(
            (reply as [Buffer, Item][]).map(([key, items]) => [key.subarray(length), items]),
            true,
          ),
  };
}
