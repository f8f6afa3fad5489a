// A client process of spec/crash-clocks.test.ts. It counts and takes a lock until its input closes, and prints what it
// sees as lines of JSON.
import { setTimeout as sleep } from 'node:timers/promises';
import { createClient, SiderError } from '../../clients/typescript/src/index.js';

const [url, name, lease] = process.argv.slice(2);
const shop = createClient(url, { timeout: '50s' }).scope('workers');
const monotonicMs = () => Number(process.hrtime.bigint()) / 1e6;
const print = (event) => console.log(JSON.stringify(event));

/** Whether to keep the next lock until it is lost. Each line of input asks for that once. */
let keepsLock = false;
process.stdin.on('data', () => (keepsLock = true)).on('end', () => process.exit());
process.on('SIGCONT', () => (keepsLock = false));

let [acknowledged, doubts, lastTotal] = [0, 0, 0];

async function write() {
  const total = await shop.count(name, { ttl: '1d' }).catch((error) => {
    doubts += Number(error.outcomeUnknown);
    throw error;
  });
  acknowledged++;
  if (total <= lastTotal || total > acknowledged + doubts)
    print({ broken: `a counter went from ${lastTotal} to ${total}, with ${doubts} writes in doubt` });
  lastTotal = total;
  if (acknowledged % 10 === 0) print({ writes: 10 });
}

/** Each time is read before the client is asked, so the client vouches for the lock from `fromMs` to `toMs`. */
function hold() {
  return shop.lock('job', { lease: Number(lease), wait: '30s' }, async (held) => {
    const { token } = held;
    // Both ways of asking must be right, so they take turns.
    const isLost = () => (token % 2 === 0 ? held.signal.aborted : !held.isHeld);
    const fromMs = monotonicMs();
    let [toMs, hasSaid] = [undefined, false];
    for (let turns = 0; ; turns++) {
      const nowMs = monotonicMs();
      if (isLost()) break;
      toMs = nowMs;
      if (turns >= 3 && !keepsLock) break;
      if (keepsLock && !hasSaid) print({ isKeeping: (hasSaid = true) });
      await sleep(2);
    }
    print({ token, fromMs, toMs });
  });
}

for (const work of [write, hold]) {
  void (async () => {
    for (;;) {
      await work().catch((error) => (error instanceof SiderError ? undefined : Promise.reject(error)));
      await sleep(5);
    }
  })();
}
