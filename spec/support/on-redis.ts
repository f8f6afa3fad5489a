// The black-box tests run a second time on a node whose state is in Redis: see vitest.config.ts.
import { execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { inject, onTestFinished, test } from 'vitest';
import { tempDir } from './disk.js';

export const ON_REDIS = process.env.TEST_ENGINE === 'redis';

/** Redis expires nothing by itself at a time so far ahead. */
export const START_MS = ON_REDIS ? 4_100_000_000_123 : 1_700_000_000_123;

const EXPIRE = `for _, key in ipairs(redis.call('KEYS', ARGV[1] .. '/[^#]*')) do
  local deadline = redis.call('PEXPIRETIME', key)
  if deadline > 0 and deadline <= tonumber(ARGV[2]) then redis.call('UNLINK', key) end
end`;
const REMOVE_ALL = `for _, key in ipairs(redis.call('KEYS', ARGV[1] .. '/*')) do redis.call('UNLINK', key) end`;

/**
 * Returns a function that sends a line to Redis and waits for the reply without letting the event loop turn. It
 * talks to a `redis-cli` through two named pipes. That process ends with this one, when its input closes.
 */
function blockingRedis(port) {
  const dir = tempDir();
  const [input, output] = ['in', 'out'].map((name) => join(dir, name));
  execFileSync('mkfifo', [input, output]);
  spawn('sh', ['-c', `exec redis-cli -p ${port} <"$0" >"$1"`, input, output], { stdio: 'ignore' }).unref();
  const [writing, reading] = [fs.openSync(input, 'w'), fs.openSync(output, 'r')];
  return (line) => {
    fs.writeSync(writing, `${line}\n`);
    const reply = Buffer.alloc(500);
    return reply.toString('utf8', 0, fs.readSync(reading, reply));
  };
}

let askRedis;

/** The options of a node under a manual clock. Redis cannot use that clock, so this expires its keys for it. */
export function nodeOptions(clock) {
  const [port, enginePrefix] = [inject('redisPort'), randomBytes(6).toString('hex')];
  askRedis ??= blockingRedis(port);
  const runScript = (script) => {
    const reply = askRedis(`eval ${JSON.stringify(script)} 0 ${enginePrefix} ${clock.now()}`);
    if (reply.trim() !== '') throw new Error(reply);
  };
  const expireKeys = () => runScript(EXPIRE);
  clock.afterMoving.add(expireKeys);
  onTestFinished(() => {
    clock.afterMoving.delete(expireKeys);
    // Each move of a clock walks all the keys in Redis, so keys that are left would slow the later tests.
    runScript(REMOVE_ALL);
  });
  return { engine: `redis://127.0.0.1:${port}`, enginePrefix };
}

/** For a test of what docs/scaling-out.md lists as different on a node. */
export const embeddedTest = ON_REDIS ? () => {} : test;
