// A server on a small V8 heap is filled with every type until it refuses, is killed, and starts again on the same heap.
// SEED fixes the traffic. `make soak` runs many more rounds.
import { expect, test } from 'vitest';
import { createClient } from '../clients/typescript/src/index.js';
import {
  BREAKER_ADMIT,
  BREAKER_SETTLE,
  LOCK_ACQUIRE,
  LOCK_EXTEND,
  LOCK_RELEASE,
} from '../protocol/commands/index.js';
import { tempDir } from './support/disk.js';
import { times } from './support/fleet.js';
import { serve } from './support/processes.js';
import { seededRandom } from './support/random.js';
import { killRounds, SEED, summary } from './support/soak.js';

const ROUNDS = killRounds('heap', 2);
const SMALL_HEAP = '--max-old-space-size=40 --max-semi-space-size=2';
/**
 * Each series starts with an empty directory. In a mix, a type that is charged too little hides among the others, so
 * some series have entries of one shape. With the young generation at its default size, V8 makes every collection of so
 * small a heap a full one, so that series is short.
 */
const SERIES = [
  { flags: SMALL_HEAP, rounds: 2 },
  ...times(8, () => ({ flags: SMALL_HEAP, rounds: 1, hasOneShape: true })),
  { flags: '--max-old-space-size=40', rounds: 4 },
  { flags: SMALL_HEAP, rounds: 44 },
  { flags: '--max-old-space-size=64 --max-semi-space-size=4', rounds: 12 },
];
/** Each scope holds one kind of entry, and gets this many writes or one whole entry, within the bytes. */
const [SCOPE_WRITES, SCOPE_BYTES] = [2500, 2_000_000];
const ITEMS_IN_AN_ENTRY = [1, 1, 1, 3, 10, 100, 10_000];
const VALUE_BYTES = [8, 100, 100, 1000];
const IN_FLIGHT = 200;
/** Some shapes take almost no heap, so filling stops at this many scopes even if nothing is refused. */
const MAX_SCOPES = 80;
const DAY = 86_400_000;

const limit = (quota) => ({
  write: ({ send }, key) => send('limit take', key, quota),
  count: async ({ send }, key) => 100_000 - (await send('limit peek', key, quota))[1],
});
const eachHolder =
  (command, ...args) =>
  async ({ call, items }, key) =>
    (await Promise.all(times(items, (holder) => call(command, key, holder, ...args)))).filter(Boolean).length;

/** `write` adds the nth item to an entry, `count` reads how many it has, and `readAll` asks for the largest reply. */
const KINDS = {
  value: {
    write: ({ send, value }, key) => send('append', key, value),
    count: async ({ send, value }, key) => (await send('strlen', key)) / value.length,
    readAll: ({ send }, key) => send('get', key),
    maxItems: 100,
  },
  counter: {
    write: ({ send }, key, n) => send('count', key, 1, DAY + 1000 * n),
    count: ({ send }, key) => send('total', key),
  },
  rater: {
    write: ({ send }, key, n) => send('rate', key, 1, `partition ${n % 200}`, DAY + 1000 * n),
    count: async ({ send }, key) =>
      (await send('rates', key)).reduce((sum, item, at) => sum + (at % 2 ? item : 0), 0),
  },
  queue: {
    write: ({ send, value }, key) => send('queue', key, value),
    count: ({ send }, key) => send('llen', key),
    readAll: ({ send }, key) => send('lrange', key, 0, -1),
  },
  'job queue': {
    write: ({ send, value }, key) => send('jobs add', key, JSON.stringify(`${value}`)),
    count: async ({ send }, key) => (await send('jobs counts', key))[1],
  },
  'queue, ten at a time': {
    write: ({ send, value }, key) => send('rpush', key, ...times(10, () => value)),
    count: async ({ send }, key) => (await send('llen', key)) / 10,
    readAll: ({ send }, key) => send('lrange', key, 0, -1),
    maxItems: 4,
  },
  hash: {
    write: ({ send, value }, key, n) => send('hset', key, `field ${n}`, value),
    count: ({ send }, key) => send('hlen', key),
    readAll: ({ send }, key) => send('hgetall', key),
  },
  stream: {
    write: ({ send, value }, key) => send('xadd', key, '*', 'field', value),
    count: ({ send }, key) => send('xlen', key),
    readAll: ({ send }, key) => send('xrange', key, '-', '+'),
  },
  'gcra limit': limit('100000/36500d'),
  'sliding limit': limit('100000/1d:sliding'),
  'fixed limit': limit('100000/1d:fixed'),
  lock: {
    write: ({ call, items }, key, n) => call(LOCK_ACQUIRE, key, n, DAY, items),
    count: eachHolder(LOCK_EXTEND, DAY),
    // Clearing its scope would leave a lock in place until its leases end.
    remove: eachHolder(LOCK_RELEASE),
    maxItems: 10,
  },
  breaker: {
    async write({ call }, key, n) {
      const [, , , ticket] = await call(BREAKER_ADMIT, key, n, 'window=1d');
      await call(BREAKER_SETTLE, key, `${ticket}`, 'ok');
    },
    async count({ send }, key) {
      const shown = (await send('breaker show', key)) ?? [];
      return shown[shown.findIndex((item) => `${item}` === 'calls') + 1] ?? 0;
    },
  },
};

/** Calls `work` with each number below `count`, a bounded number at once, until it returns false. */
async function inParallel(count, work) {
  let next = 0;
  await Promise.all(
    times(IN_FLIGHT, async () => {
      while (next < count) if ((await work(next++)) === false) next = count;
    }),
  );
}

test(
  'a server on a small heap refuses what does not fit, never dies, loses nothing, and starts again on that heap',
  { timeout: 90_000 + 20_000 * ROUNDS },
  async () => {
    const below = seededRandom(SEED);
    const pick = (items) => items[below(items.length)];
    const done = summary('small heaps', {
      kills: 0,
      writes: 0,
      'refusals for the heap': 0,
      'other refusals': 0,
      'entries checked': 0,
    });
    let [shapeCount, scopeCount, server, sider, isKilled] = [below(100), 0, undefined, undefined, false];

    /** The kinds take turns. */
    function nextShape() {
      const [kindName, kind] = Object.entries(KINDS)[shapeCount++ % Object.keys(KINDS).length];
      const items = Math.min(pick(ITEMS_IN_AN_ENTRY), kind.maxItems ?? Infinity);
      return { kindName, kind, items, value: 'x'.repeat(pick(VALUE_BYTES)) };
    }

    /** A scope knows how many items each of its entries must have, and how many more it may have. */
    function newScope({ kindName, kind, items, value } = nextShape()) {
      const name = `${scopeCount++}: ${kindName}, ${items} of ${value.length} bytes`;
      const writes = Math.min(
        Math.max(SCOPE_WRITES, items),
        kind.readAll ? SCOPE_BYTES / value.length : Infinity,
      );
      const [acknowledged, doubts] = times(2, () => new Int32Array(Math.ceil(writes / items)));
      const send = (command, key, ...args) => sider.send(command, name, `${key}`, ...args);
      const call = (command, key, ...args) => sider.call(command, name, `${key}`, ...args);
      return { name, kind, items, value, writes, acknowledged, doubts, send, call };
    }

    function countRefusal(error) {
      if (!['OUT_OF_MEMORY', 'TOO_LARGE', 'TOO_MANY'].includes(error.code)) throw error;
      done[/heap/.test(error.message) ? 'refusals for the heap' : 'other refusals']++;
    }

    /** Returns whether a write was refused. It kills the server after `killAfter` replies. */
    async function fill(scope, killAfter = Infinity) {
      let [replies, isRefused] = [0, false];
      await inParallel(scope.writes, async (index) => {
        const [key, n] = [Math.floor(index / scope.items), index % scope.items];
        try {
          await scope.kind.write(scope, key, n);
          scope.acknowledged[key]++;
          done.writes++;
        } catch (error) {
          if (isKilled && error.outcomeUnknown) scope.doubts[key]++;
          else if (!isKilled) countRefusal(error);
          isRefused = true;
        }
        if (++replies === killAfter) isKilled = server.child.kill('SIGKILL');
        return !isKilled && (killAfter < Infinity || !isRefused);
      });
      return isRefused;
    }

    /** Checks every entry, or with `stride` a sample of them. */
    function check(scope, stride = 1) {
      const { name, kind, acknowledged, doubts } = scope;
      const first = below(Math.min(stride, acknowledged.length));
      return inParallel(Math.ceil((acknowledged.length - first) / stride), async (index) => {
        const key = first + index * stride;
        const found = await kind.count(scope, key);
        if (!(found >= acknowledged[key] && found <= acknowledged[key] + doubts[key]))
          throw new Error(
            `"${name}" has ${found} items at ${key}, of ${acknowledged[key]} and ${doubts[key]} in doubt`,
          );
        [acknowledged[key], doubts[key]] = [found, 0];
        done['entries checked']++;
      });
    }

    async function remove(scope) {
      if (scope.kind.remove)
        await inParallel(scope.acknowledged.length, (key) => scope.kind.remove(scope, key));
      else await sider.scope(scope.name).clearAll();
      scope.acknowledged.fill(0);
    }

    /** `changed` are the scopes that were written or removed since the last kill. */
    async function playRound(state, isLast) {
      for (const scope of state.changed) await check(scope);
      for (const scope of state.scopes) await check(scope, isLast ? 1 : 200);
      if (isLast) return;
      state.changed = times(
        Math.min(state.scopes.length, 2),
        () => state.scopes.splice(below(state.scopes.length), 1)[0],
      );
      for (const scope of state.changed) await remove(scope);
      const add = () => {
        const scope = newScope(state.shape);
        for (const list of [state.scopes, state.changed]) list.push(scope);
        return scope;
      };
      for (let isFull = false; !isFull && state.scopes.length < MAX_SCOPES;) isFull = await fill(add());
      await Promise.all(state.scopes.map((scope) => scope.kind.readAll?.(scope, 0).catch(countRefusal)));
      if (below(3) === 0) await sider.send('snapshot');
      await fill(add(), 1 + below(1000));
      // A scope that was refused everything is checked once more, and then forgotten.
      state.scopes = state.scopes.filter((scope) =>
        [scope.acknowledged, scope.doubts].some((list) => list.some(Boolean)),
      );
    }

    for (let turn = 0; done.kills < ROUNDS; turn++) {
      const series = SERIES[turn % SERIES.length];
      const flags = ['--port', '0', '--dir', tempDir(), '--snapshot-after', '4MiB', '--max-memory', '256MiB'];
      const state = { scopes: [], changed: [], shape: series.hasOneShape ? nextShape() : undefined };
      for (let left = Math.min(ROUNDS - done.kills, series.rounds); left >= 0; left--) {
        [server, isKilled] = [undefined, false];
        try {
          server = await serve(flags, { env: { NODE_OPTIONS: series.flags } });
          sider = createClient(server.url, { timeout: '50s', maxBacklog: 0 });
          await new Promise((resolve) => sider.once('connect', resolve));
          await playRound(state, left === 0);
          server.child.kill('SIGKILL');
          await server.done;
          expect(server.child.signalCode).toBe('SIGKILL');
        } catch (cause) {
          const place = `SEED=${SEED}, after ${done.kills} kills, with ${series.flags}, at "${state.scopes.at(-1)?.name}"`;
          throw new Error(`${place}: ${cause.message}\n${server?.stderr.slice(0, 2000) ?? ''}`, { cause });
        } finally {
          await sider?.close();
        }
        if (left > 0) done.kills++;
      }
    }
    expect(done['refusals for the heap'], `SEED=${SEED}`).toBeGreaterThan(0);
  },
);
