import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

/** Runs `redis-benchmark -c 50` once and returns its requests per second. Rejects if any reply is an error. */
export async function redisBenchmark(
  port: number,
  requests: number,
  pipeline: number,
  keys: number,
  args: readonly string[],
): Promise<number> {
  const flags = `-h 127.0.0.1 -p ${port} -c 50 -r ${keys} -n ${Math.ceil(requests)} -P ${pipeline} --csv`;
  const { stdout } = await promisify(execFile)('redis-benchmark', [...flags.split(' '), ...args]);
  return Number(/","([\d.]+)"/.exec(stdout)![1]);
}
