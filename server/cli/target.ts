import type { ClientOptions } from '../../clients/typescript/src/index.js';
import {
  DEFAULT_URL,
  type Endpoint,
  parseEndpoint,
  urlsIn,
} from '../../clients/typescript/src/transport/endpoint.js';
import { parseDuration, positiveDurationMs } from '../../protocol/duration.js';
import { OPERATOR_CLIENTS } from '../../protocol/events.js';
import { readPemFile } from '../config/pem-file.js';
import { readPasswordFile } from '../config/text-file.js';
import { type Flags, lookUp } from './flags.js';
import { passwordNote } from './password-note.js';
import { expandPath } from './paths.js';

export const DEFAULT_TIMEOUT = '5s';

/** The server that the flags name. */
export interface Target {
  /** The URL has no password in it, so it is safe to print. */
  readonly url: string;
  readonly options: ClientOptions;
  /** What to add to the error if the server refuses the password. */
  readonly passwordNote: string | undefined;
}

/** Any flag wins over any variable. */
function passwordOf(flags: Flags, inUrl: string | undefined): [source: string, password: string] | [] {
  const inFlags = ['password', 'password-file', 'url'].filter((flag) => flag in flags);
  for (const flag of [...inFlags, 'password-file', 'url', 'password']) {
    const [source, given] = lookUp(flags, flag);
    if (given === undefined) continue;
    if (flag === 'password') return [source, given];
    if (flag === 'password-file') return [source, readPasswordFile(source, expandPath(given))];
    if (inUrl !== undefined) return [source, inUrl];
  }
  return [];
}

/** Any flag wins over any variable. A URL's only word before the `@` is a user if the password comes from elsewhere. */
function userOf(flags: Flags, endpoint: Endpoint, password: string | undefined): string | undefined {
  const inUrl = endpoint.isUserThePassword && password === endpoint.password ? undefined : endpoint.user;
  const [, given] = lookUp(flags, 'user');
  return 'user' in flags ? given : (inUrl ?? given);
}

function tlsOf(flags: Flags): ClientOptions['tls'] {
  const read = (flag: string, kind: 'certificate' | 'private key'): string | undefined => {
    const [name, path] = lookUp(flags, flag);
    return path === undefined ? undefined : readPemFile(name, expandPath(path), kind);
  };
  return {
    ca: read('tls-ca', 'certificate'),
    cert: read('tls-cert', 'certificate'),
    key: read('tls-key', 'private key'),
  };
}

export function targetOf(flags: Flags): Target {
  const [, given = DEFAULT_URL] = lookUp(flags, 'url');
  const endpoints = urlsIn(given.trim()).map(parseEndpoint);
  const endpoint = endpoints[0]!;
  const [spelling, timeout = DEFAULT_TIMEOUT] = lookUp(flags, 'timeout');
  const [source, password] = passwordOf(flags, endpoint.password);
  const hasTlsFlag = Object.keys(flags).some((flag) => flag.startsWith('tls-'));
  return {
    url: endpoints.map(({ url }) => url).join(),
    options: {
      name: OPERATOR_CLIENTS.cli,
      user: userOf(flags, endpoint, password),
      timeout: positiveDurationMs(spelling, parseDuration(spelling, timeout, 's')),
      password,
      tls: endpoint.isTls || hasTlsFlag ? tlsOf(flags) : undefined,
    },
    passwordNote: source && passwordNote(source, password!),
  };
}
