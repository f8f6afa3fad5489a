import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from './disk.js';
import { needs } from './processes.js';

/** Creates a self-signed certificate for 127.0.0.1. Returns the paths and the contents of its two files. */
export function certificate(context) {
  needs(context, 'openssl', 'openssl', 'version');
  const dir = tempDir();
  const [tlsCert, tlsKey] = [join(dir, 'cert.pem'), join(dir, 'key.pem')];
  const request =
    'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1';
  execFileSync('openssl', [...request.split(' '), '-out', tlsCert, '-keyout', tlsKey], { stdio: 'ignore' });
  return { paths: { tlsCert, tlsKey }, cert: readFileSync(tlsCert), key: readFileSync(tlsKey) };
}
