import type { Item } from '../../protocol/wire/items.js';
import type { EvictionPolicy } from '../keyspace/eviction.js';
import { VERSION } from '../version.js';

/** What the connections of all the doors come to. */
export interface ClientStats {
  /** The connections that have a command that waits. */
  readonly blockedClients: number;
  /** How many connections have been accepted, and how many refused, since the server started. */
  readonly acceptedClients: number;
  readonly refusedClients: number;
  /** What the buffers, waits and subscriptions of all connections take, and `--max-client-memory`. */
  readonly clientMemory: number;
  readonly maxClientMemory: number;
  /** What the connections take of the V8 heap, and their share of it. */
  readonly clientHeap: number;
  readonly maxClientHeap: number;
}

/** A server's status, as shown by `sider info`, INFO, the metrics and the dashboard. */
export interface ServerInfo extends ClientStats {
  readonly version: string;
  readonly engine: 'embedded' | 'redis';
  /** Nodes that share a Redis and a prefix have the same id. It is empty for the embedded engine. */
  readonly engineId: string;
  /** 0 while the server is loading its data or cannot reach all of Redis, and otherwise 1. */
  readonly ready: number;
  readonly uptimeMs: number;
  readonly requests: number;
  readonly clients: number;
  readonly maxClients: number;
  // `entries`, `usedMemory` and `maxMemory` are 0 on a node, since Redis holds the data.
  readonly entries: number;
  readonly usedMemory: number;
  readonly maxMemory: number;
  readonly eviction: EvictionPolicy;
  readonly residentMemory: number;
  readonly journal: 'off' | 'ok' | 'failing';
  readonly journalBytes: number;
  readonly redisCalls: number;
  /** What the stored data takes of the V8 heap, and its share of that heap. Both are 0 on a node. */
  readonly usedHeap: number;
  readonly maxHeap: number;
}

/** The connected clients of all the doors. */
export interface ClientRegistry {
  readonly size: number;
  readonly maxClients: number;
  /** How many requests all connections have sent since the server started. */
  readonly requests: number;
  readonly stats: ClientStats;
  rows(): Item[];
}

type EngineInfo = Pick<ServerInfo, 'engine' | 'ready' | 'uptimeMs'> & Partial<ServerInfo>;

export function serverInfoOf(
  clients: ClientRegistry,
  { engine, ready, uptimeMs, ...own }: EngineInfo,
): ServerInfo {
  return {
    version: VERSION,
    engine,
    engineId: '',
    ready,
    uptimeMs,
    requests: clients.requests,
    clients: clients.size,
    maxClients: clients.maxClients,
    entries: 0,
    usedMemory: 0,
    maxMemory: 0,
    eviction: 'none',
    residentMemory: process.memoryUsage.rss(),
    journal: 'off',
    journalBytes: 0,
    redisCalls: 0,
    usedHeap: 0,
    maxHeap: 0,
    ...clients.stats,
    ...own,
  };
}
