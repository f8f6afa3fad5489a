import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePorts } from '../../scripts/free-ports.js';
import { tempDir } from './disk.js';
import { needs, start } from './processes.js';

/**
 * Starts a master named `main`, a replica and three sentinels, which stop when the test ends. `server` and `sentinel` are
 * further lines of their configuration. With `tls`, a certificate's two paths, every port speaks only TLS.
 */
export async function redisWithSentinels(context, { server = [], sentinel = [], tls } = {}) {
  needs(context, 'redis-server', 'redis-server');
  const [masterPort, replicaPort, ...sentinelPorts] = await freePorts(5);
  const launch = (port, lines, ...flags) => {
    const dir = tempDir();
    const listen = tls
      ? ['port 0', `tls-port ${port}`, 'tls-replication yes', `tls-key-file ${tls.tlsKey}`].concat(
          ['tls-cert-file', 'tls-ca-cert-file'].map((name) => `${name} ${tls.tlsCert}`),
        )
      : [`port ${port}`];
    writeFileSync(
      join(dir, 'redis.conf'),
      ['bind 127.0.0.1', `dir ${dir}`, ...listen, ...lines, ''].join('\n'),
    );
    return Object.assign(start('redis-server', [join(dir, 'redis.conf'), ...flags]), { port });
  };
  const data = ['save ""', 'repl-diskless-sync-delay 0', ...server];
  const master = launch(masterPort, data);
  await master.prints('Ready to accept');
  const replica = launch(replicaPort, [...data, `replicaof 127.0.0.1 ${masterPort}`]);
  await replica.prints('Finished with success');
  const monitor = [
    `sentinel monitor main 127.0.0.1 ${masterPort} 2`,
    'sentinel down-after-milliseconds main 1000',
    'sentinel failover-timeout main 2000',
  ];
  const sentinels = sentinelPorts.map((port) => launch(port, [...monitor, ...sentinel], '--sentinel'));
  for (const each of sentinels) await each.prints(/^(?=.*\+slave)(.*\+sentinel){2}/s);
  return { master, replica, sentinels, hosts: sentinelPorts.map((port) => `127.0.0.1:${port}`).join() };
}
