// Builds the doors' password and TLS options from the settings, and refuses combinations that are unsafe.
import { lookup } from 'node:dns/promises';
import { createSecureContext, type TlsOptions } from 'node:tls';
import { badArgument, messageOf } from '../../protocol/errors.js';
import { quote } from '../../protocol/quote.js';
import type { AccessSettings } from '../access/access.js';
import { isWithin, parseRanges } from '../access/address-ranges.js';
import { parseUsersFile } from '../access/users-file.js';
import { readPemFile } from './pem-file.js';
import { parsePassword, type Settings } from './settings.js';
import { readPasswordFile, readTextFile } from './text-file.js';

const LOOPBACK = parseRanges('loopback', ['127.0.0.0/8', '::1']);

/** The file of the previous password may be empty, so that its flag can stay between two rotations. */
export function passwordIn(
  settings: Settings,
  name: 'password' | 'previousPassword' | 'sentinelPassword',
): string[] {
  const [given, path] = [settings[name], settings[`${name}File`]];
  const flag = `--${name.replace('Password', '-password')}`;
  if (path === undefined) return given === undefined ? [] : [given];
  if (given !== undefined) throw badArgument(`give ${flag} or ${flag}-file, not both`);
  const text = readPasswordFile(`${flag}-file`, path);
  return text === '' && name === 'previousPassword'
    ? []
    : [parsePassword(`the password in ${flag}-file`, text)];
}

export function loadAccessSettings(settings: Settings): AccessSettings {
  const { users: path, allowV1From } = settings;
  const passwords = [...passwordIn(settings, 'password'), ...passwordIn(settings, 'previousPassword')];
  const users = path === undefined ? undefined : parseUsersFile(readTextFile('--users', path), path);
  // A file that a failed deploy has emptied must not drop the whole fleet.
  if (users?.length === 0 && passwords.length === 0)
    throw badArgument(`${path} has no users, so nobody could log in; add one with sider user add`);
  return { passwords, users, allowV1From };
}

export function loadTlsOptions({ tlsCert, tlsKey, tlsCa, frameTimeout }: Settings): TlsOptions | undefined {
  if ((tlsCert ?? tlsKey ?? tlsCa) === undefined) return undefined;
  if (tlsCert === undefined || tlsKey === undefined)
    throw badArgument('TLS needs both --tls-cert and --tls-key');
  const options = {
    cert: readPemFile('--tls-cert', tlsCert, 'certificate'),
    key: readPemFile('--tls-key', tlsKey, 'private key'),
    ca: tlsCa === undefined ? undefined : readPemFile('--tls-ca', tlsCa, 'certificate'),
    requestCert: tlsCa !== undefined,
    rejectUnauthorized: true,
    handshakeTimeout: Math.min(frameTimeout, 2 ** 31 - 1),
  };
  for (const part of ['cert', 'key', 'ca'] as const)
    if (options[part] === '') throw badArgument(`--tls-${part} names an empty file`);
  try {
    createSecureContext(options);
  } catch (error) {
    throw badArgument(`--tls-cert and --tls-key cannot be used: ${messageOf(error)}`);
  }
  return options;
}

/**
 * Refuses to listen beyond loopback without authentication, unless `insecure` is set. A host name that does not
 * resolve passes here, and is reported when the server tries to listen.
 */
export async function checkExposure(
  { host, insecure, tlsCa }: Settings,
  { passwords, users }: AccessSettings,
): Promise<void> {
  if (insecure || passwords.length > 0 || users !== undefined || tlsCa !== undefined) return;
  const addresses = await lookup(host, { all: true }).catch(() => []);
  if (addresses.every(({ address }) => isWithin(LOOPBACK, address))) return;
  throw badArgument(
    `on ${quote(host)} anyone who can reach this machine could read and change everything; set --password or --users, or allow that with --insecure`,
  );
}
