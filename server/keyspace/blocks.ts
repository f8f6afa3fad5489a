// How queues and streams size their blocks. Each block costs some of the V8 heap, so a short queue or stream keeps
// to one, which is replaced by a larger one as it fills.

/** A larger value gets a block to itself. */
export const MAX_BLOCK_BYTES = 16 * 1024;
/** The heap that a block's objects take. */
export const BLOCK_HEAP_BYTES = 350;

/** Returns the size for a full block that must take `needed` more bytes, or 0 if another block should take them. */
export function sizeToGrowTo(liveBytes: number, needed: number): number {
  const size = 2 * (liveBytes + needed);
  // At least a quarter of the new block is free, so that the copy is not soon repeated.
  return size <= 1.5 * MAX_BLOCK_BYTES ? Math.min(size, MAX_BLOCK_BYTES) : 0;
}
