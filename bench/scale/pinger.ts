// Pings a server about once a millisecond. It answers each message from its parent with the longest that a ping
// has waited since the previous message.
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { serveParent } from '../child.js';

const socket = connect({ port: Number(process.argv[3]), host: '127.0.0.1', noDelay: true });
let longestMs = 0;

serveParent(async () => {
  await once(socket, 'data');
  await sleep(1);
  const result = longestMs;
  longestMs = 0;
  return result;
});

for (; ; await sleep(1)) {
  const sentMs = performance.now();
  socket.write('*1\r\n$4\r\nPING\r\n');
  await once(socket, 'data');
  longestMs = Math.max(longestMs, performance.now() - sentMs);
}
