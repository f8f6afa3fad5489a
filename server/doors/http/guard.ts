import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { hostname } from 'node:os';
import type { TLSSocket } from 'node:tls';
import { quote } from '../../../protocol/quote.js';
import { NO_BYTES } from '../../../protocol/wire/bytes.js';
import type { Access } from '../access.js';

/** An answer other than 200. */
export class HttpError extends Error {
  readonly status: number;
  readonly headers: Record<string, string>;

  constructor(status: number, message: string, headers: Record<string, string> = {}) {
    super(message);
    this.status = status;
    this.headers = headers;
  }
}

/** On every answer. The page runs only its own script, and no other site may frame, embed or sniff any of this. */
export const SAFETY_HEADERS = {
  'Content-Security-Policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'X-Content-Type-Options': 'nosniff',
  'Referrer-Policy': 'same-origin',
  'Cache-Control': 'no-store',
};

export interface GuardOptions {
  readonly access: Access;
  readonly hosts: readonly string[];
  readonly needsCertificate: boolean;
}

function passwordIn({ headers: { authorization = '' } }: IncomingMessage): Buffer | undefined {
  const [, scheme, credentials = ''] = /^(basic|bearer) +(.+)$/i.exec(authorization) ?? [];
  if (scheme?.toLowerCase() !== 'basic')
    return scheme === undefined ? undefined : Buffer.from(credentials, 'latin1');
  const pair = Buffer.from(credentials, 'base64');
  return pair.subarray(pair.indexOf(':') + 1);
}

/** Who may use the routes other than those for health. */
export class Guard {
  readonly #options: GuardOptions;
  readonly #hosts: Set<string>;

  constructor(options: GuardOptions) {
    this.#options = options;
    this.#hosts = new Set(['localhost', hostname(), ...options.hosts].map((host) => host.toLowerCase()));
  }

  /** `isPage` is for what holds no data, to which another site may link. */
  check(request: IncomingMessage, isPage: boolean): void {
    const { access, needsCertificate } = this.#options;
    const { host = '', origin, 'sec-fetch-site': site = 'none' } = request.headers;
    if (needsCertificate && !(request.socket as TLSSocket).authorized)
      throw new HttpError(403, 'this server needs a client certificate');
    // Another site can make its own name resolve to this address, but cannot make a browser send another name.
    const name = host
      .toLowerCase()
      .replace(/:\d+$/, '')
      .replace(/^\[(.*)\]$/, '$1');
    if (isIP(name) === 0 && !this.#hosts.has(name))
      throw new HttpError(403, `the host ${quote(name)} is not this server's; allow it with --http-hosts`);
    const isOwnOrigin = origin === undefined || origin.replace(/^https?:\/\//, '') === host;
    if (!isOwnOrigin || (!isPage && site !== 'none' && site !== 'same-origin'))
      throw new HttpError(403, 'requests from other sites are refused');
    if (!access.needsPassword || access.isRight(passwordIn(request) ?? NO_BYTES)) return;
    throw new HttpError(401, 'this server needs its password, with any user name', {
      'WWW-Authenticate': 'Basic realm="Sider", charset="UTF-8"',
    });
  }
}
