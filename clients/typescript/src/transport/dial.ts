import { connect, isIP, type OnReadOpts, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import type { Settings } from './settings.js';

export function dial({ endpoint: { address }, tls }: Settings, onread: OnReadOpts): Socket {
  if (tls === undefined || 'path' in address) return connect({ ...address, noDelay: true, onread });
  const options = {
    servername: isIP(address.host) === 0 ? address.host : undefined,
    ...tls,
    ...address,
    onread,
  };
  return connectTls(options).setNoDelay();
}
