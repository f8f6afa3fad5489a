import { connect, isIP, type OnReadOpts, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import type { ClientSettings } from './settings.js';

export function openSocket({ endpoint: { address }, tls }: ClientSettings, onread: OnReadOpts): Socket {
  if (tls === undefined || 'path' in address) return connect({ ...address, noDelay: true, onread });
  const options = {
    servername: isIP(address.host) === 0 ? address.host : undefined,
    ...tls,
    ...address,
    onread,
  };
  return connectTls(options).setNoDelay();
}
