// The black-box tests run a second time on a node whose state is in Redis: see vitest.config.ts.
import { execFileSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { inject, onTestFinished, test } from 'vitest';
import { tempDir } from './disk.js';
import { start } from './processes.js';

export const ON_REDIS = process.env.TEST_ENGINE === 'redis';

/** Redis expires nothing by itself at a time so far ahead. */
export const START_MS = ON_REDIS ? 4_100_000_000_123 : 1_700_000_000_123;

const EXPIRE = `for _, key in ipairs(redis.call('KEYS', ARGV[1] .. '/[^#]*')) do
  local deadline = redis.call('PEXPIRETIME', key)
  if deadline > 0 and deadline <= tonumber(ARGV[2]) then redis.call('UNLINK', key) end
end`;

/** A `redis-cli` behind two named pipes, which can be asked without letting the event loop turn. */
function blockingRedis(port) {
  const dir = tempDir();
  const [input, output] = ['in', 'out'].map((name) => join(dir, name));
  execFileSync('mkfifo', [input, output]);
  start('sh', ['-c', `exec redis-cli -p ${port} <"$0" >"$1"`, input, output]);
  const [writing, reading] = [fs.openSync(input, 'w'), fs.openSync(output, 'r')];
  onTestFinished(() => [writing, reading].forEach((descriptor) => fs.closeSync(descriptor)));
  return (line) => {
    fs.writeSync(writing, `${line}\n`);
    const reply = Buffer.alloc(500);
    return reply.toString('utf8', 0, fs.readSync(reading, reply));
  };
}

/** The options of a node under a manual clock. Redis cannot be given that clock, so this does its expiring for it. */
export function nodeOptions(clock) {
  const [port, enginePrefix] = [inject('redisPort'), randomBytes(6).toString('hex')];
  const ask = blockingRedis(port);
  const expireBy = (nowMs) => {
    const reply = ask(`eval ${JSON.stringify(EXPIRE)} 0 ${enginePrefix} ${nowMs}`);
    if (reply.trim() !== '') throw new Error(reply);
  };
  const hear = () => expireBy(clock.now());
  clock.afterMoving.add(hear);
  onTestFinished(() => void clock.afterMoving.delete(hear));
  return { engine: `redis://127.0.0.1:${port}`, enginePrefix };
}

/** For a test of what docs/scaling-out.md lists as different on a node. */
export const embeddedTest = ON_REDIS ? () => {} : test;
