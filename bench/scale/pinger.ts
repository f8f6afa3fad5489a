// Pings a server about once a millisecond. It answers each message from its parent with the longest that a ping
// has waited since the previous message.
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { serveParent } from '../child.js';
import type { LongestWait } from './ping-waits.js';
import { mainThreadCpuMs } from './thread-cpu.js';

const [serverPid, port] = process.argv.slice(2).map(Number) as [number, number];
const socket = connect({ port, host: '127.0.0.1', noDelay: true });
let longest: LongestWait = { waitMs: 0, cpuMs: 0 };

serveParent(async () => {
  await once(socket, 'data');
  await sleep(1);
  const result = longest;
  longest = { waitMs: 0, cpuMs: 0 };
  return result;
});

for (; ; await sleep(1)) {
  const [cpuBeforeMs, sentMs] = [mainThreadCpuMs(serverPid), performance.now()];
  socket.write('*1\r\n$4\r\nPING\r\n');
  await once(socket, 'data');
  const waitMs = performance.now() - sentMs;
  longest = {
    waitMs: Math.max(longest.waitMs, waitMs),
    cpuMs: Math.max(longest.cpuMs, Math.min(mainThreadCpuMs(serverPid) - cpuBeforeMs, waitMs)),
  };
}
