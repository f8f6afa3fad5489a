import { resolve } from 'node:path';
import { badArgument } from '../../protocol/errors.js';
import { type Clock, systemClock } from '../../runtime/clock.js';
import { ClusterEngine } from '../cluster/cluster-engine.js';
import { systemBootClock } from '../embedded/boot-clock.js';
import { EmbeddedEngine, type EmbeddedOptions } from '../embedded/embedded-engine.js';
import type { Engine } from '../engine/engine.js';
import { memoryLimitsOf } from './memory.js';
import { redisSettingsOf } from './redis-settings.js';
import type { Settings } from './settings.js';

export function createEngine(
  settings: Settings,
  shared: Pick<EmbeddedOptions, 'sizeBounds' | 'clients' | 'log'>,
  clock: Clock | undefined,
): Engine {
  const { engine = 'embedded', enginePrefix: prefix, waitReplicas, eviction } = settings;
  if (engine === 'embedded') {
    if (waitReplicas > 0)
      throw badArgument('--wait-replicas needs --engine: the embedded engine has no replicas');
    const storage = settings.persist ? { ...settings, dir: resolve(settings.dir) } : undefined;
    return new EmbeddedEngine({
      ...shared,
      memory: memoryLimitsOf(settings),
      eviction,
      storage,
      clock: clock ?? systemClock,
      bootClock: clock === undefined ? systemBootClock() : undefined,
    });
  }
  return new ClusterEngine({
    ...shared,
    redis: redisSettingsOf(engine, settings),
    prefix,
    waitReplicas,
    clock,
  });
}
