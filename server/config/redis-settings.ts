// Checks the flags that say how a node connects to Redis, and reads their files.
import { statSync } from 'node:fs';
import { createSecureContext, type SecureContext } from 'node:tls';
import { badArgument, messageOf } from '../../protocol/errors.js';
import type { RedisSettings } from '../cluster/redis/settings.js';
import { parseRedisUrl } from '../cluster/redis/url.js';
import { readPemFile } from './pem-file.js';
import { passwordIn } from './security.js';
import type { Settings } from './settings.js';

export function redisSettingsOf(url: string, settings: Settings): Omit<RedisSettings, 'scripts'> {
  const target = parseRedisUrl('--engine', url);
  const { engineCa, engineCert, engineKey, sentinelUser: user, sentinelTls } = settings;
  const [password] = passwordIn(settings, 'sentinelPassword');
  if (target.masterName === undefined && (user ?? password ?? sentinelTls) !== undefined)
    throw badArgument('the --sentinel flags need an --engine that starts with redis+sentinel://');
  if (user !== undefined && password === undefined)
    throw badArgument('--sentinel-user needs --sentinel-password');
  const sentinel = { user, password, isTls: sentinelTls ?? target.isTls };
  if ((engineCa ?? engineCert ?? engineKey) !== undefined && !target.isTls && !sentinel.isTls) {
    const flag = engineCa === undefined ? '--engine-cert' : '--engine-ca';
    throw badArgument(`${flag} needs an --engine that starts with rediss://`);
  }
  if ((engineCert === undefined) !== (engineKey === undefined))
    throw badArgument('a client certificate needs both --engine-cert and --engine-key');
  return { target, sentinel, secureContext: renewingContext(settings) };
}

/** The files are read again for each connection, so a renewed certificate needs no restart. A bad one changes nothing. */
function renewingContext(settings: Settings): () => SecureContext {
  const paths = [settings.engineCa, settings.engineCert, settings.engineKey].filter(
    (path) => path !== undefined,
  );
  let context = paths.length > 0 ? readContext(settings) : undefined;
  return () => {
    try {
      if (paths.length > 0 && paths.every((path) => statSync(path).isFile())) context = readContext(settings);
    } catch {
      // A renewal may have replaced only one of the files so far.
    }
    return (context ??= createSecureContext());
  };
}

function readContext({ engineCa, engineCert, engineKey }: Settings): SecureContext {
  const read = (
    flag: string,
    path: string | undefined,
    kind: 'certificate' | 'private key',
  ): string | undefined => {
    const pem = path === undefined ? undefined : readPemFile(flag, path, kind);
    if (pem === '' && flag !== '--engine-ca') throw badArgument(`${flag} names an empty file`);
    return pem;
  };
  const options = {
    ca: read('--engine-ca', engineCa, 'certificate'),
    cert: read('--engine-cert', engineCert, 'certificate'),
    key: read('--engine-key', engineKey, 'private key'),
  };
  try {
    return createSecureContext(options);
  } catch (error) {
    throw badArgument(`--engine-cert and --engine-key cannot be used: ${messageOf(error)}`);
  }
}
