import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { hostname } from 'node:os';
import type { TLSSocket } from 'node:tls';
import { quote } from '../../../protocol/quote.js';
import { NO_BYTES } from '../../../protocol/wire/bytes.js';
import type { Access } from '../transport/access.js';
import { HttpError } from './response.js';

export interface AuthorizerOptions {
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

/**
 * Checks a request's certificate, host, origin and password. Every route but the health checks needs this.
 */
export class Authorizer {
  readonly #options: AuthorizerOptions;
  readonly #hosts: Set<string>;

  constructor(options: AuthorizerOptions) {
    this.#options = options;
    this.#hosts = new Set(['localhost', hostname(), ...options.hosts].map((host) => host.toLowerCase()));
  }

  /**
   * Throws an HttpError to refuse. `isPage` marks a static file, which holds no data, so other sites may link
   * to it.
   */
  check(request: IncomingMessage, isPage: boolean): void {
    const { access, needsCertificate } = this.#options;
    const { host = '', origin, 'sec-fetch-site': site = 'none' } = request.headers;
    if (needsCertificate && !(request.socket as TLSSocket).authorized)
      throw new HttpError(403, 'this server needs a client certificate');
    // This stops DNS rebinding: another site can point its name at this address, but cannot make a browser
    // send a different Host header.
    const name = host
      .toLowerCase()
      .replace(/:\d+$/, '')
      .replace(/^\[(.*)\]$/, '$1');
    if (isIP(name) === 0 && !this.#hosts.has(name))
      throw new HttpError(403, `the host ${quote(name)} is not this server's; allow it with --http-hosts`);
    const isOwnOrigin = origin === undefined || origin.replace(/^https?:\/\//, '') === host;
    if (!isOwnOrigin || (!isPage && site !== 'none' && site !== 'same-origin'))
      throw new HttpError(403, 'requests from other sites are refused');
    if (!access.needsPassword || access.acceptsPassword(passwordIn(request) ?? NO_BYTES)) return;
    throw new HttpError(401, 'this server needs its password, with any user name', {
      'WWW-Authenticate': 'Basic realm="Sider", charset="UTF-8"',
    });
  }
}
