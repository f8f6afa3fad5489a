import { createHash, timingSafeEqual } from 'node:crypto';
import { BlockList, isIP } from 'node:net';
import { badArgument } from '../../../protocol/errors.js';
import { describeValue } from '../../../protocol/quote.js';

export const MAX_PASSWORD_BYTES = 512;
/** The largest frame content before authentication. It fits a HELLO with the longest name and password. */
export const UNAUTHENTICATED_CONTENT_BYTES = 1024;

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

/** Passwords are compared by digest, because a constant-time comparison needs inputs of equal length. */
function digest(password: string | Buffer): Buffer {
  return createHash('sha256').update(password).digest();
}

/** Decides who may use the server: those who know the password, and the addresses allowed version 1. */
export class Access {
  readonly #digest: Buffer | undefined;
  readonly #version1Ranges: BlockList;

  constructor(password: string | undefined, allowV1From: readonly string[]) {
    this.#digest = password === undefined ? undefined : digest(password);
    this.#version1Ranges = parseRanges('allowV1From', allowV1From);
  }

  get needsPassword(): boolean {
    return this.#digest !== undefined;
  }

  acceptsPassword(password: Buffer): boolean {
    return this.#digest === undefined || timingSafeEqual(digest(password), this.#digest);
  }

  admitsVersion1(address: string | undefined): boolean {
    return !this.needsPassword || isWithin(this.#version1Ranges, address);
  }
}
