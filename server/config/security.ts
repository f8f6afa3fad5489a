// Builds the doors' password and TLS options from the settings, and refuses combinations that are unsafe.
import { lookup } from 'node:dns/promises';
import { createSecureContext, type TlsOptions } from 'node:tls';
import { badArgument, messageOf } from '../../protocol/errors.js';
import { quote } from '../../protocol/quote.js';
import { Access, isWithin, parseRanges } from '../doors/transport/access.js';
import { readPemFile } from './pem-file.js';
import { parsePassword, type Settings } from './settings.js';
import { readPasswordFile } from './text-file.js';

const LOOPBACK = parseRanges('loopback', ['127.0.0.0/8', '::1']);

export function createAccess({ password, passwordFile, allowV1From }: Settings): Access {
  if (passwordFile === undefined) return new Access(password, allowV1From);
  if (password !== undefined) throw badArgument('give --password or --password-file, not both');
  return new Access(
    parsePassword('the password in --password-file', readPasswordFile('--password-file', passwordFile)),
    allowV1From,
  );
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
export async function checkExposure({ host, insecure, tlsCa }: Settings, access: Access): Promise<void> {
  if (insecure || access.needsPassword || tlsCa !== undefined) return;
  const addresses = await lookup(host, { all: true }).catch(() => []);
  if (addresses.every(({ address }) => isWithin(LOOPBACK, address))) return;
  throw badArgument(
    `on ${quote(host)} anyone who can reach this machine could read and change everything; set --password, or allow that with --insecure`,
  );
}
