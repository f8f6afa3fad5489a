// Two processes call one flaky HTTP service and record the results in one rater, so each sees the other's.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { startServer } from 'sider-server';

const sider = await startServer({ port: 0 });

// The service answers its first 20 requests, and then fails three in four.
let requests = 0;
const service = createServer((_, response) => {
  const fails = ++requests > 20 && requests % 4 !== 0;
  response.writeHead(fails ? 503 : 200).end();
});
await once(service.listen(0, '127.0.0.1'), 'listening');
const serviceUrl = `http://127.0.0.1:${(service.address() as AddressInfo).port}/`;

const callers = ['north', 'south'].map((name) =>
  fork(new URL('caller.ts', import.meta.url), [name, sider.url, serviceUrl]),
);
await Promise.all(callers.map((caller) => once(caller, 'exit')));
console.log(`both have stopped, after ${requests} requests between them`);

service.close();
await sider.close();
process.exitCode = callers.every((caller) => caller.exitCode === 0) ? 0 : 1;
