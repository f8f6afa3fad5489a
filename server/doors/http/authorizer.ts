import type { IncomingMessage } from 'node:http';
import { isIP } from 'node:net';
import { hostname } from 'node:os';
import type { TLSSocket } from 'node:tls';
import { quote } from '../../../protocol/quote.js';
import type { Access, Credentials } from '../../access/access.js';
import { User } from '../../access/user.js';
import { HttpError } from './response.js';

export interface AuthorizerOptions {
  readonly access: Access;
  readonly hosts: readonly string[];
  readonly needsCertificate: boolean;
}

/** A bearer token is a password with no user. */
function credentialsOf({ headers: { authorization = '' }, socket }: IncomingMessage): Credentials {
  const [, scheme, given] = /^(basic|bearer) +(.+)$/i.exec(authorization) ?? [];
  const from = { protocol: 'http', host: socket.remoteAddress } as const;
  if (scheme?.toLowerCase() !== 'basic') return { ...from, password: given };
  const pair = Buffer.from(given!, 'base64').toString('latin1');
  const colon = pair.indexOf(':');
  return { ...from, user: colon > 0 ? pair.slice(0, colon) : undefined, password: pair.slice(colon + 1) };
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
   * Returns the user, or rejects with an HttpError. `isPage` marks a static file, which holds no data, so other sites may link
   * to it.
   */
  async check(request: IncomingMessage, isPage: boolean): Promise<User> {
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
    const login = await access.logIn(credentialsOf(request));
    if (login instanceof User) return login;
    if (login.code === 'TOO_MANY_CLIENTS') throw new HttpError(503, login.message, { 'Retry-After': '1' });
    const needed = access.hasUsersFile ? 'a user and their password' : 'its password, with any user name';
    throw new HttpError(401, `this server needs ${needed}`, {
      'WWW-Authenticate': 'Basic realm="Sider", charset="UTF-8"',
    });
  }
}
