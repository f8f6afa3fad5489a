import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { viewOf } from './bytes.js';
import { checksum } from './checksum.js';

test('the standard check value', () => {
  expect(checksum(viewOf(Buffer.from('123456789')), 0, 9) >>> 0).toBe(0xcbf43926);
});

test('any range has the checksum that zlib gives it', () => {
  const property = fc.property(fc.uint8Array({ maxLength: 600, size: 'max' }), fc.nat(9), (bytes, skip) => {
    const start = Math.min(skip, bytes.length);
    expect(checksum(viewOf(bytes), start, bytes.length) >>> 0).toBe(crc32(bytes.subarray(start)));
  });
  fc.assert(property);
});
