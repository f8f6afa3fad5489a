import type { ClientOptions } from '../../clients/typescript/src/index.js';
import { DEFAULT_URL, parseEndpoint, urlsIn } from '../../clients/typescript/src/transport/endpoint.js';
import { parseDuration, positiveDurationMs } from '../../protocol/duration.js';
import { readPasswordFile, readTextFile } from '../config/text-file.js';
import { type Flags, lookUp } from './flags.js';

export const DEFAULT_TIMEOUT = '5s';

/** The server that the flags name. */
export interface Target {
  /** The URL has no password in it, so it is safe to print. */
  readonly url: string;
  readonly options: ClientOptions;
}

export function targetOf(flags: Flags): Target {
  const [, given = DEFAULT_URL] = lookUp(flags, 'url');
  const endpoints = urlsIn(given).map(parseEndpoint);
  const endpoint = endpoints[0]!;
  const [spelling, timeout = DEFAULT_TIMEOUT] = lookUp(flags, 'timeout');
  const fromFile = (flag: string, read = readTextFile): string | undefined => {
    const [name, path] = lookUp(flags, flag);
    return path === undefined ? undefined : read(name, path);
  };
  // A password on the command line takes precedence over one in the environment.
  const passwords = [
    () => fromFile('password-file', readPasswordFile),
    () => endpoint.password,
    () => lookUp(flags, 'password')[1],
  ];
  if ('password' in flags) passwords.reverse();
  const hasTlsFlag = Object.keys(flags).some((flag) => flag.startsWith('tls-'));
  return {
    url: endpoints.map(({ url }) => url).join(),
    options: {
      name: 'sider',
      timeout: positiveDurationMs(spelling, parseDuration(spelling, timeout, 's')),
      password: passwords.reduce<string | undefined>((found, find) => found ?? find(), undefined),
      tls:
        endpoint.isTls || hasTlsFlag
          ? { ca: fromFile('tls-ca'), cert: fromFile('tls-cert'), key: fromFile('tls-key') }
          : undefined,
    },
  };
}
