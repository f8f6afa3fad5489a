import type { KeyNames } from './key-names.js';
import type { RedisClock } from './redis-clock.js';
import type { Shards } from './shards.js';
import type { Topology } from './topology.js';

/** A node's access to Redis: its servers, the names of its keys, and its time. */
export interface Redis {
  readonly topology: Topology;
  readonly shards: Shards;
  readonly names: KeyNames;
  readonly clock: RedisClock;
}
