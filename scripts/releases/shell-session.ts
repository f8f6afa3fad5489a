// Runs the `sider` command as a script does, with its output in a pipe. Standard error is for people, and may change.
import { execFile } from 'node:child_process';
import { join } from 'node:path';
import type { Checkout } from './checkout.js';
import { StoppedClock } from './stopped-clock.js';

export interface Call {
  /** The arguments, split at their spaces. */
  readonly line: string;
  readonly input?: string;
}

const lines = (...each: string[]): string => `${each.join('\n')}\n`;

const SCRIPT = lines(
  '# a comment',
  'keep shop greeting "good morning\\n" 1h',
  'get shop greeting',
  'keep shop bytes "\\xff"',
  'get shop bytes',
  'get shop absent',
  'count shop logins 2 60',
  'total shop logins',
  'rate shop calls 3 ok',
  'rates shop calls',
  'get shop calls ok',
  'queue shop jobs first',
  'llen shop jobs',
  'dequeue shop jobs',
  'hset shop user name Ada',
  'hgetall shop user',
  'expire shop user 10m',
  'ttl shop user',
  'persist shop user',
  'setnx shop user value',
  'type shop user',
  'keys shop gree*',
  'scopes',
  'publish shop prices 9',
  'limit take shop api:ada 2/1m',
  'limit peek shop api:ada 2/1m',
  'limit refund shop api:ada 2/1m',
  'limit block shop api:ada 1h',
  'limit reset shop api:ada',
  'breaker open shop payments',
  'breaker state shop payments',
  'breaker list',
  'breaker release shop payments',
  'count shop greeting 1',
  'clear shop',
  'ping',
);

export const CALLS: readonly Call[] = [
  { line: '', input: SCRIPT },
  { line: '--json', input: SCRIPT.replace('count shop greeting 1\n', '') },
  { line: 'batch', input: lines('count shop logins 1', 'total shop logins') },
  { line: 'keep shop change -- -007' },
  { line: 'get shop change' },
  { line: 'get shop absent' },
  { line: 'count shop change 1' },
  { line: 'count shop' },
  { line: 'limit take shop once 1/1h' },
  { line: 'limit take shop once 1/1h' },
  { line: 'limit reset shop absent' },
  { line: 'lock shop job -- echo locked' },
  { line: 'lock shop job --lease 1m --wait 1m -- false' },
  { line: 'lock shop job -- ./no-such-program' },
  { line: 'clear shop' },
  { line: 'ping --url unix:///no/such/socket --timeout 100ms' },
];

/** Makes the calls in order against a new server, and returns each with its exit code and its output. */
export async function resultsOf(
  { dir, startServer }: Checkout,
  calls: readonly Call[],
): Promise<(Call & { code: number | null; output: string })[]> {
  const server = await startServer({ port: 0, logLevel: 'silent', clock: new StoppedClock() });
  const env = { PATH: process.env.PATH, SIDER_URL: server.url, SIDER_TIMEOUT: '50s' };
  const results = [];
  for (const { line, input } of calls) {
    const args = [join(dir, 'bin/sider'), ...line.split(' ').filter(Boolean)];
    const result = await new Promise<{ code: number | null; output: string }>((resolve) => {
      const child = execFile(
        process.execPath,
        args,
        { env, encoding: 'latin1', timeout: 60_000 },
        (_, output) => resolve({ code: child.exitCode, output }),
      );
      child.stdin!.on('error', () => {}).end(input);
    });
    results.push({ line, input, ...result });
  }
  await server.close();
  return results;
}
