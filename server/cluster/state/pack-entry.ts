import type { FrameWriter } from '../../../protocol/wire/frame-writer.js';
import { breakerType } from '../../commands/breaker.js';
import type { Context } from '../../commands/handler.js';
import { limitType, loadLimitState } from '../../commands/limit.js';
import { lockType } from '../../commands/lock.js';
import type { Entry } from '../../keyspace/keyspace.js';
import { packValue } from '../../keyspace/packing.js';

/**
 * Packs an entry's value, and returns the oldest format that can hold it. Format 4 adds only what operators are shown,
 * so that is left out unless `mayUseFormat4`.
 */
export function packEntry(
  entry: Entry,
  context: Context,
  mayUseFormat4: boolean,
  writer: FrameWriter,
): number {
  const { keyspace } = context;
  const type = keyspace.typeOf(entry);
  if (type === limitType) {
    const state = loadLimitState(entry, context);
    if (!mayUseFormat4) state.forgetCapacities();
    state.pack(writer);
    return state.hasCapacities ? 4 : state.leases.length > 0 ? 2 : 1;
  }
  if (!mayUseFormat4 && type === lockType) keyspace.objectOf(lockType, entry).forgetGrantTimes();
  if (!mayUseFormat4 && type === breakerType) keyspace.objectOf(breakerType, entry).history.reset('');
  packValue(keyspace, entry, writer);
  const object = keyspace.objectIn(entry);
  return (object && type.storage?.redisFormat?.(object)) ?? 1;
}
