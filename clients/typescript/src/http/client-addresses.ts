import { wholeNumber } from '../../../../protocol/integer.js';
import { describeValue, quote } from '../../../../protocol/quote.js';
import { badArgument } from '../../../../protocol/errors.js';
import { BoundedCache } from '../limit/bounded-cache.js';
import { onceWarner } from '../transport/warnings.js';
import { addressKeyOf, IpRanges, parseIp } from './addresses.js';
import { hopsOf } from './forwarded.js';

/** Stands for the peer of a Unix socket, which has no address. */
export const UNIX = 'unix';

export interface ClientAddress {
  /** Undefined if the address is unknown. */
  readonly ip: string | undefined;
  /** The limiter's key for the address. For IPv6 it is the subnet. */
  readonly key: string;
  readonly isTrustedProxy: boolean;
  readonly isAllowListed: boolean;
}

/** All requests whose address is unknown share one key, so a client cannot avoid a limit by disconnecting early. */
const UNKNOWN: ClientAddress = { ip: undefined, key: 'unknown', isTrustedProxy: false, isAllowListed: false };

export interface AddressOptions {
  readonly allowed: readonly unknown[];
  readonly trustedProxies: readonly string[];
  readonly forwardedHeader: string;
  readonly ipv6Subnet: number;
}

/** Finds each request's client behind the trusted proxies. */
export class ClientAddresses {
  readonly #header: string;
  readonly #allowed: IpRanges;
  readonly #trusted: IpRanges;
  readonly #unix: ClientAddress;
  readonly #ipv6Subnet: number;
  /** Parsing an address costs more than the rest of a leased decision, and the same ones come again and again. */
  readonly #cache = new BoundedCache<ClientAddress>();
  readonly #warnOnce = onceWarner();

  constructor({ allowed, trustedProxies, forwardedHeader, ipv6Subnet }: AddressOptions) {
    if (typeof forwardedHeader !== 'string' || !/^[\w-]+$/.test(forwardedHeader))
      throw badArgument(`forwardedHeader must be a header's name, not ${describeValue(forwardedHeader)}`);
    this.#header = forwardedHeader.toLowerCase();
    this.#allowed = new IpRanges('allow', allowed);
    this.#trusted = new IpRanges(
      'trustedProxies',
      trustedProxies.filter((text) => text !== UNIX),
    );
    this.#unix = { ...UNKNOWN, isTrustedProxy: trustedProxies.includes(UNIX) };
    this.#ipv6Subnet = wholeNumber('ipv6Subnet', ipv6Subnet, 1, 128);
  }

  /** It stops at the first untrusted address, because the client could have forged anything beyond that. */
  clientOf(request: {
    readonly peer: string | undefined;
    header(name: string): string | undefined;
  }): ClientAddress {
    let client = request.peer === UNIX ? this.#unix : this.#parse(request.peer ?? '');
    const forwarded = client.isTrustedProxy ? request.header(this.#header) : undefined;
    if (forwarded === undefined) return client;
    for (const hop of hopsOf(this.#header, forwarded)) {
      const address = this.#parse(hop);
      if (address === UNKNOWN) {
        this.#warnOnce(
          `cannot read an address in ${this.#header}: ${quote(forwarded)}; such requests share the proxy's allowance`,
        );
        break;
      }
      client = address;
      if (!client.isTrustedProxy) break;
    }
    return client;
  }

  #parse(text: string): ClientAddress {
    const cached = this.#cache.get(text);
    if (cached !== undefined) return cached;
    const ip = parseIp(text);
    if (ip === undefined) return UNKNOWN;
    return this.#cache.set(text, {
      ip: ip.toString(),
      key: addressKeyOf(ip, this.#ipv6Subnet),
      isTrustedProxy: this.#trusted.has(ip),
      isAllowListed: this.#allowed.has(ip),
    });
  }
}
