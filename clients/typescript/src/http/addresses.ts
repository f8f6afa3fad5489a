// Finds a request's client address, and matches addresses against ranges.
import { isIP } from 'node:net';
import ipaddr from 'ipaddr.js';
import { badArgument } from '../../../../protocol/errors.js';
import { describeValue } from '../../../../protocol/quote.js';

export type Ip = ipaddr.IPv4 | ipaddr.IPv6;

/** Stands for the peer of a Unix socket, which has no address. */
export const UNIX = 'unix';

/** Parses an address as proxies write it, with or without a port. An IPv4-mapped address becomes IPv4. */
export function parseIp(text: string): Ip | undefined {
  const bare = (/^\[(.*)\](?::\d+)?$|^([\d.]+):\d+$/.exec(text)?.slice(1).join('') ?? text).replace(
    /%.*/s,
    '',
  );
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

  has(ip: Ip | undefined): boolean {
    return this.#ranges.some(([base, bits]) => ip?.kind() === base.kind() && ip.match(base, bits));
  }
}

/** Returns the addresses in a forwarded header, nearest first. */
function hopsOf(header: string, value: string): string[] {
  const hops = value.split(',').reverse();
  if (header !== 'forwarded') return hops.map((hop) => hop.trim());
  return hops.map((hop) => /(?:^|;)\s*for="?([^";\s]*)/i.exec(hop)?.[1] ?? '');
}

/**
 * Finds the client's address behind the trusted proxies. It stops at the first untrusted address, because the
 * client could have forged anything beyond that.
 */
export class TrustedProxies {
  readonly header: string;
  readonly #trusted: IpRanges;
  readonly #trustsUnix: boolean;

  constructor(trusted: readonly string[], header: string) {
    this.header = header.toLowerCase();
    this.#trustsUnix = trusted.includes(UNIX);
    this.#trusted = new IpRanges(
      'trustedProxies',
      trusted.filter((text) => text !== UNIX),
    );
  }

  clientOf(peer: string | undefined, forwarded: string | undefined): Ip | undefined {
    let client = parseIp(peer ?? '');
    if (!(peer === UNIX ? this.#trustsUnix : this.#trusted.has(client))) return client;
    for (const hop of hopsOf(this.header, forwarded ?? '')) {
      const ip = parseIp(hop);
      if (ip === undefined) break;
      client = ip;
      if (!this.#trusted.has(ip)) break;
    }
    return client;
  }
}
