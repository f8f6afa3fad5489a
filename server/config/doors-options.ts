import type { TlsOptions } from 'node:tls';
import { badArgument } from '../../protocol/errors.js';
import type { DoorsOptions } from '../doors/doors.js';
import type { ListenAddress } from '../doors/transport/listen.js';
import type { Settings } from './settings.js';

const PORT_OFFSETS = { resp: 1, http: 2 };

/** By default the RESP and HTTP ports follow the main port. If the main port is 0, the system picks them too. */
export function listenAddressOf(settings: Settings, door: 'resp' | 'http'): ListenAddress {
  const { host, port: mainPort } = settings;
  const port = settings[`${door}Port`] ?? (mainPort && mainPort + PORT_OFFSETS[door]);
  const flag = `--${door}-port, or do without by --no-${door}`;
  if (port > 65_535) throw badArgument(`there is no port ${port}; choose another with ${flag}`);
  return { host, port, flag };
}

export function doorsOptionsOf(
  settings: Settings,
  tls: TlsOptions | undefined,
  maxHttpHeap: number,
): DoorsOptions {
  const { host, port, socket, httpHosts } = settings;
  return {
    http: settings.http ? listenAddressOf(settings, 'http') : undefined,
    sider: { host, port, flag: '--port' },
    resp: settings.resp ? listenAddressOf(settings, 'resp') : undefined,
    socketPath: socket,
    tls,
    httpHosts,
    maxHttpHeap,
  };
}
