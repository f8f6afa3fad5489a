import type { Item } from '../../protocol/wire/items.js';
import type { EvictionPolicy } from '../keyspace/eviction.js';
import { VERSION } from '../version.js';

/** How a server is doing: what `sider info`, INFO, the metrics and the dashboard all show. */
export interface ServerInfo {
  readonly version: string;
  readonly engine: 'embedded' | 'redis';
  /** The same on the nodes that share one Redis and prefix. Empty for the embedded engine, which shares with none. */
  readonly engineId: string;
  /** 0 while it loads its data, or cannot reach all of Redis. */
  readonly ready: number;
  readonly uptimeMs: number;
  readonly requests: number;
  readonly clients: number;
  readonly maxClients: number;
  /** These three are 0 on a node, since Redis holds the data. */
  readonly entries: number;
  readonly usedMemory: number;
  readonly maxMemory: number;
  readonly eviction: EvictionPolicy;
  readonly residentMemory: number;
  readonly journal: 'off' | 'ok' | 'failing';
  readonly journalBytes: number;
  readonly redisCalls: number;
}

/** Who is connected, through any door. */
export interface ClientRegistry {
  readonly size: number;
  readonly maxClients: number;
  /** Of all connections since the start. */
  readonly requests: number;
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
    ...own,
  };
}
