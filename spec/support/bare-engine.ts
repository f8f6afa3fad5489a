import { DEFAULT_SIZE_BOUNDS } from '../../protocol/wire/size-bounds.js';
import { EmbeddedEngine } from '../../server/embedded/embedded-engine.js';
import { ManualClock } from './manual-clock.js';

/** Opens an engine that has no port, no journal and no memory limit. */
export async function openBareEngine(clock = new ManualClock()) {
  const engine = new EmbeddedEngine({
    sizeBounds: DEFAULT_SIZE_BOUNDS,
    memory: { maxBytes: Infinity, maxHeapBytes: Infinity },
    eviction: 'lru',
    clients: {},
    clock,
    log: { ...console, info: () => {} },
  });
  await engine.open();
  return engine;
}
