// Parses IP addresses, and matches them against ranges.
import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';
import { badArgument } from '../../../../protocol/errors.js';
import { describeValue } from '../../../../protocol/quote.js';

export type Ip = ipaddr.IPv4 | ipaddr.IPv6;

/** An address in brackets, or else one after which a number can only be a port: IPv4, or all eight groups of IPv6. */
const WITH_PORT = /^\[(.*)\](?::\d+)?$|^((?:[\da-f:]*:)?\d+\.[\d.]+|(?:[\da-f]+:){7}[\da-f]+):\d+$/i;

/** Parses an address as proxies write it, with or without a port. An IPv4-mapped address becomes IPv4. */
export function parseIp(text: string): Ip | undefined {
  const bare = (WITH_PORT.exec(text)?.slice(1).join('') ?? text).replace(/%.*/s, '');
  return isIP(bare) === 0 ? undefined : ipaddr.process(bare);
}

/**
 * Returns the limiter's key for an address. For IPv6 it is the subnet, because one customer commonly has a
 * whole subnet, and could use a new address for every request.
 */
export function addressKeyOf(ip: Ip, ipv6Subnet: number): string {
  if (ip.kind() === 'ipv4') return ip.toString();
  return `${ipaddr.IPv6.networkAddressFromCIDR(`${ip.toString()}/${ipv6Subnet}`).toString()}/${ipv6Subnet}`;
}

/** A set of addresses and ranges, such as `10.0.0.0/8`. */
export class IpRanges {
  readonly #ranges: [Ip, number][];

  constructor(option: string, given: readonly unknown[]) {
    this.#ranges = given.map((text) => {
      const [, address = '', bits] = (typeof text === 'string' && /^([^/]+)(?:\/(\d+))?$/.exec(text)) || [];
      const ip = parseIp(address);
      const width = ip?.kind() === 'ipv4' ? 32 : 128;
      if (ip !== undefined && Number(bits ?? 0) <= width) return [ip, Number(bits ?? width)];
      throw badArgument(
        `${option} takes addresses and ranges such as 10.0.0.0/8, not ${describeValue(text)}`,
      );
    });
  }

  has(ip: Ip): boolean {
    return this.#ranges.some(([base, bits]) => ip.kind() === base.kind() && ip.match(base, bits));
  }
}
