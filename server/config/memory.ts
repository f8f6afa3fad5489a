import { totalmem } from 'node:os';
import { getHeapStatistics } from 'node:v8';
import { badArgument } from '../../protocol/errors.js';
import { MAX_REPLY_BYTES, type ReplyBounds } from '../../protocol/wire/reply-bounds.js';
import { maxContentBytes } from '../../protocol/wire/size-bounds.js';
import type { ClientMemoryLimits } from '../doors/transport/client-memory.js';
import type { MemoryLimits } from '../keyspace/memory-budget.js';
import type { Settings } from './settings.js';

const MIB = 1024 * 1024;
/**
 * Shares of the memory that the machine or the container allows. The rest is left for the garbage collector,
 * snapshots and the system.
 */
const DATA_SHARE = 1 / 2;
const CLIENT_SHARE = 1 / 8;
/** One reply may take this share of the clients' memory, so that it cannot get its own connection closed. */
const REPLY_SHARE = 0.9;

/** The data's share of V8's old generation, and the most of it that the default for clients' memory comes to. */
const DATA_HEAP_SHARE = 0.4;
const CLIENT_HEAP_SHARE = 0.25;
/** What the server's code and tables take of the old generation, and what the HTTP port and TLS add. */
const BASE_HEAP_BYTES = { server: 10 * MIB, http: 1.5 * MIB, tls: 0.5 * MIB };
/** Shares of the spare heap, which is what the data and the base leave. The rest is for garbage collection. */
const SPARE_SHARES = { clients: 0.42, request: 0.16, reply: 0.12, http: 0.08 };
/** With less spare heap than this, those shares would not hold a request with the longest names. */
const MIN_SPARE_BYTES = 7 * MIB;
/** An idle connection, what TLS adds to it, and what a node adds for its queue of requests. */
const CONNECTION_HEAP_BYTES = { plain: 6000, tls: 4000, node: 4000 };

export interface ServerMemory extends MemoryLimits, ClientMemoryLimits {
  /** The most that one command, batch or transaction may take of the heap. */
  readonly maxRequestHeap: number;
  readonly replyBounds: ReplyBounds;
  /** The share of the heap for the connections of the HTTP port. */
  readonly maxHttpHeap: number;
}

/**
 * V8 reports only the combined limit of both generations, so the young one is subtracted. It takes up to 48 MiB,
 * or up to 192 MiB in versions after Node 22.
 */
function oldGenerationBytes(): number {
  const flags = [process.env.NODE_OPTIONS, ...process.execArgv].join(' ');
  const givenMib = Number([...flags.matchAll(/--max[-_]old[-_]space[-_]size=(\d+)/g)].at(-1)?.[1]);
  const heapLimit = getHeapStatistics().heap_size_limit;
  if (givenMib > 0) return Math.min(givenMib * MIB, heapLimit);
  return Math.max(heapLimit - (parseInt(process.versions.node) > 22 ? 192 : 48) * MIB, heapLimit / 4);
}

export function isNode({ engine = 'embedded' }: Settings): boolean {
  return engine !== 'embedded';
}

/** Throws if the heap is too small. A node stores no data, so its connections get the data's share too. */
function spareHeapBytes(settings: Settings, oldBytes: number): number {
  const { server, http, tls } = BASE_HEAP_BYTES;
  const baseBytes = server + (settings.http ? http : 0) + (settings.tlsCert === undefined ? 0 : tls);
  const leastMib = Math.ceil((baseBytes + MIN_SPARE_BYTES) / (1 - DATA_HEAP_SHARE) / MIB);
  if (oldBytes < leastMib * MIB) {
    throw badArgument(
      `the V8 heap is ${Math.floor(oldBytes / MIB)} MiB, and this server needs ${leastMib}; set NODE_OPTIONS=--max-old-space-size=${leastMib} or more`,
    );
  }
  return oldBytes * (isNode(settings) ? 1 : 1 - DATA_HEAP_SHARE) - baseBytes;
}

/** Divides the memory and the V8 heap among the parts of a server. Throws if the heap is too small for them. */
export function memoryLimitsOf(settings: Settings): ServerMemory {
  const allowedBytes = Math.min(totalmem(), process.constrainedMemory() || Infinity);
  const oldBytes = oldGenerationBytes();
  const spareBytes = spareHeapBytes(settings, oldBytes);
  const spareFor = (part: keyof typeof SPARE_SHARES): number => Math.floor(spareBytes * SPARE_SHARES[part]);
  // One client must be able to send and read the largest value.
  const clientBytes = Math.max(
    Math.min(allowedBytes * CLIENT_SHARE, oldBytes * CLIENT_HEAP_SHARE),
    3 * maxContentBytes(settings.maxValueSize),
  );
  const maxClientMemory = settings.maxClientMemory ?? Math.floor(clientBytes);
  const { plain, tls, node } = CONNECTION_HEAP_BYTES;
  return {
    maxBytes: settings.maxMemory ?? Math.floor(allowedBytes * DATA_SHARE),
    maxHeapBytes: Math.floor(oldBytes * DATA_HEAP_SHARE),
    maxClientMemory,
    maxClientHeap: spareFor('clients'),
    connectionHeapBytes: plain + (settings.tlsCert === undefined ? 0 : tls) + (isNode(settings) ? node : 0),
    maxRequestHeap: spareFor('request'),
    replyBounds: {
      maxBytes: Math.min(MAX_REPLY_BYTES, Math.floor(maxClientMemory * REPLY_SHARE)),
      maxHeapBytes: spareFor('reply'),
    },
    maxHttpHeap: spareFor('http'),
  };
}
