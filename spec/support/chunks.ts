import fc from 'fast-check';

/** Random chunk sizes for `chunked`, which cycles through them until the bytes run out. */
export const chunkSizes = fc.array(
  fc.oneof(fc.integer({ min: 1, max: 13 }), fc.integer({ min: 1, max: 2000 })),
  {
    minLength: 1,
  },
);

export function chunked(bytes, sizes) {
  const chunks = [];
  for (let at = 0; at < bytes.length;)
    chunks.push(bytes.subarray(at, (at += sizes[chunks.length % sizes.length])));
  return chunks;
}
