// Runs `sider health`, the container's health check. It finds the server through the same variables and
// config file that the server reads.
import { once } from 'node:events';
import { get, type IncomingMessage } from 'node:http';
import { get as getTls } from 'node:https';
import { badArgument, messageOf } from '../../protocol/errors.js';
import { printable } from '../../protocol/quote.js';
import { listenAddressOf } from '../config/doors-options.js';
import type { Settings } from '../config/settings.js';
import { EXIT } from './exit-codes.js';

const TIMEOUT_MS = 4000;
const LOOPBACK_OF: Partial<Record<string, string>> = { '0.0.0.0': '127.0.0.1', '::': '::1' };

export async function health(settings: Settings): Promise<number> {
  if (!settings.http) throw badArgument('the HTTP port is turned off; use sider ping');
  const { host, port } = listenAddressOf(settings, 'http');
  // The certificate is not verified: it does not name the loopback address, and no secret is sent.
  const options = {
    host: LOOPBACK_OF[host] ?? host,
    port,
    path: '/readyz',
    rejectUnauthorized: false,
    signal: AbortSignal.timeout(TIMEOUT_MS),
  };
  try {
    const [response] = (await once((settings.tlsCert === undefined ? get : getTls)(options), 'response')) as [
      IncomingMessage,
    ];
    console.log(
      printable(
        Buffer.concat(await response.toArray())
          .toString()
          .trim(),
      ),
    );
    return response.statusCode === 200 ? EXIT.done : EXIT.failed;
  } catch (error) {
    console.log(printable(`not ready: ${messageOf(error)}`));
    return EXIT.failed;
  }
}
