export const SLOTS = 16_384;

const POLYNOMIAL = 0x1021;

const TABLE = Uint16Array.from({ length: 256 }, (_, byte) => {
  let crc = byte << 8;
  for (let bit = 0; bit < 8; bit++) crc = crc & 0x8000 ? (crc << 1) ^ POLYNOMIAL : crc << 1;
  return crc;
});

/** Returns a key's Redis Cluster slot, from the CRC-16 of its `{hash tag}`, or of the whole key if it has none. */
export function hashSlotOf(key: string): number {
  const open = key.indexOf('{');
  const close = open === -1 ? -1 : key.indexOf('}', open);
  const hasTag = close > open + 1;
  let crc = 0;
  for (let at = hasTag ? open + 1 : 0, end = hasTag ? close : key.length; at < end; at++) {
    crc = ((crc << 8) & 0xffff) ^ TABLE[(crc >> 8) ^ key.charCodeAt(at)]!;
  }
  return crc % SLOTS;
}
