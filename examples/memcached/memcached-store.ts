import type { MemcacheClient } from 'memcache-client';
import type { LimitStore } from 'sider-client';

/** Memcached reads a longer lifetime than this as a Unix time. */
const MAX_RELATIVE_SECONDS = 30 * 86_400;
/** Its replies to an `add` or a `cas` that another writer has beaten. */
const CONFLICTS = ['NOT_STORED', 'EXISTS', 'NOT_FOUND'];

function lifetimeOf(ttlMs: number): number {
  // Memcached's clock ticks in whole seconds, so a value can expire up to a second early.
  const seconds = Math.ceil(ttlMs / 1000) + 1;
  return seconds <= MAX_RELATIVE_SECONDS ? seconds : Math.ceil(Date.now() / 1000) + seconds;
}

/** Keeps limits in Memcached, under keys that start with `prefix`. */
export function memcachedStore(memcached: MemcacheClient, prefix = 'limits:'): LimitStore<string | number> {
  return {
    async get(key) {
      const found = await memcached.gets<Buffer>(prefix + key);
      return found && { value: found.value, version: found.casUniq };
    },
    async compareAndSet(key, version, value, ttlMs) {
      const lifetime = lifetimeOf(ttlMs);
      try {
        if (version === undefined) await memcached.add(prefix + key, Buffer.from(value), { lifetime });
        else await memcached.cas(prefix + key, Buffer.from(value), { lifetime, casUniq: version });
        return true;
      } catch (error) {
        if (CONFLICTS.includes((error as Error).message)) return false;
        throw error;
      }
    },
  };
}
