import { BlockList, isIP } from 'node:net';
import { badArgument } from '../../protocol/errors.js';
import { describeValue } from '../../protocol/quote.js';

/** Parses addresses, and ranges such as `10.0.0.0/8`. `name` is the option to name in an error. */
export function parseRanges(name: string, texts: readonly unknown[]): BlockList {
  const ranges = new BlockList();
  for (const text of texts) {
    const [, address = '', bits] = (typeof text === 'string' && /^([^/]+)(?:\/(\d+))?$/.exec(text)) || [];
    const width = isIP(address) === 4 ? 32 : 128;
    if (isIP(address) === 0 || Number(bits) > width) {
      throw badArgument(`${name} takes addresses and ranges such as 10.0.0.0/8, not ${describeValue(text)}`);
    }
    ranges.addSubnet(address, Number(bits ?? width), familyOf(address));
  }
  return ranges;
}

export function isWithin(ranges: BlockList, address: string | undefined): boolean {
  return address !== undefined && ranges.check(address, familyOf(address));
}

function familyOf(address: string): 'ipv4' | 'ipv6' {
  return isIP(address) === 4 ? 'ipv4' : 'ipv6';
}
