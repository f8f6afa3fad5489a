import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';

/** The range is below the ephemeral ports, so no outgoing connection takes a port before the caller uses it. */
const [LOWEST, HIGHEST] = [20_000, 32_000];

export async function freePorts(count: number): Promise<number[]> {
  const ports = new Set<number>();
  while (ports.size < count) {
    const port = randomInt(LOWEST, HIGHEST);
    const probe = createServer().listen(port, '127.0.0.1');
    if (await once(probe, 'listening').catch(() => false)) ports.add(port);
    await new Promise((resolve) => probe.close(resolve));
  }
  return [...ports];
}
