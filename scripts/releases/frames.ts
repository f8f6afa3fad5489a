// Records the frames between a release's client and its server, while the client sends every command that it has.
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Scope, SiderClient } from '../../clients/typescript/src/index.js';
import type { ServerOptions } from '../../server/index.js';
import type { Checkout } from './checkout.js';
import { ARRIVAL_MS } from './entries.js';
import { StoppedClock } from './stopped-clock.js';

/** A frame in hexadecimal, with the name of its command or of the one that it answers, or time that passes. */
export type FrameEvent =
  | readonly [kind: 'request' | 'reply', connection: number, command: string, hex: string]
  | readonly [kind: 'pass', ms: number];

export const PASSWORD = 'open sesame';

const HEADER_BYTES = 12;
const [TYPE_AT, LENGTH_AT, ID_AT] = [6, 8, 12];

/** Long enough for a report or a push that nobody awaits. */
const settle = (): Promise<void> => sleep(ARRIVAL_MS / 3);
const refused = (call: Promise<unknown>): Promise<unknown> => call.catch(() => {});

function forward(from: Socket, to: Socket, onFrame: (frame: Buffer) => void): void {
  let rest = Buffer.alloc(0);
  from.on('error', () => {}).on('close', () => to.destroySoon());
  from.on('data', (chunk: Buffer) => {
    rest = Buffer.concat([rest, chunk]);
    while (rest.length >= HEADER_BYTES && rest.length >= HEADER_BYTES + rest.readUInt32LE(LENGTH_AT)) {
      const frame = rest.subarray(0, HEADER_BYTES + rest.readUInt32LE(LENGTH_AT));
      rest = rest.subarray(frame.length);
      onFrame(frame);
    }
    to.write(chunk);
  });
}

async function useData(sider: SiderClient, shop: Scope): Promise<void> {
  await shop.keep('value', Buffer.of(0, 255));
  await shop.keep('brief', 'text', { ttl: '1m' });
  await shop.keepIfAbsent('brief', 'other', { ttl: '1m' });
  for (const key of ['value', 'absent']) await shop.getBuffer(key);
  await shop.count('counter');
  await shop.count('counter', { step: 5, ttl: '1m' });
  await shop.total('counter');
  await shop.rate('rater', 'ok', { step: 3, ttl: '1m' });
  await shop.get('rater', 'ok');
  await shop.rates('rater');
  await refused(shop.count('value'));
  await refused(shop.count('counter', { step: Number.MAX_SAFE_INTEGER }));
  await shop.queue('queue', 'job');
  await shop.queueLength('queue');
  for (let left = 2; left > 0; left--) await shop.dequeue('queue');
  await shop.expire('value', '1h');
  await shop.persist('value');
  await shop.ttl('value');
  await shop.has('value');
  const hash = shop.hash('hash');
  await hash.set({ a: 1, b: 'two' });
  await hash.setIfAbsent('a', 2);
  await hash.increment('a', 2);
  await hash.get('a');
  await hash.has('b');
  await hash.delete('b');
  await hash.size();
  await hash.getAll();
  await shop.send('xadd', 'stream', '1-1', 'field', 'value');
  await shop.send('xrange', 'stream', '-', '+');
  await refused(shop.send('incr', 'value'));
  await shop.batch((batch) => [batch.keep('{a}1', 'x'), batch.queue('{a}2', 'y'), batch.get('{a}1')]);
  await sider.scope('other').keep('only', 'value');
  await sider.scope('other').clearAll();
  await shop.clear('value');
}

async function useWaits(shop: Scope, other: Scope): Promise<void> {
  const served = shop.dequeue('queue', { wait: '1h' });
  await settle();
  await other.queue('queue', 'awaited');
  await served;
  const controller = new AbortController();
  const cancelled = refused(shop.dequeue('queue', { wait: '1h', signal: controller.signal }));
  await settle();
  controller.abort();
  await cancelled;
  await settle();

  const subscription = await shop.subscribe('channel', () => {});
  await other.publish('channel', 'message');
  await settle();
  await subscription.unsubscribe();

  const held = await shop.acquire('lock', { lease: '1m' });
  await other.acquire('lock');
  const next = other.acquire('lock', { wait: '1h', lease: '1m' });
  await settle();
  await held!.release();
  await (await next)!.release();
  await (await shop.acquire('semaphore', { permits: 2 }))!.release();
}

async function useLimits(shop: Scope): Promise<void> {
  for (const algorithm of ['gcra', 'sliding', 'fixed'] as const) {
    const limiter = shop.limiter(algorithm, { limit: 3, per: '1m', algorithm });
    for (const cost of [2, 2, 1]) await limiter.take('ada', { cost });
    await limiter.refund('ada');
    await limiter.peek('ada');
  }
  const limiter = shop.limiter('api', [
    { limit: 3, per: '1s', burst: 5 },
    { limit: 4, per: '1h' },
  ]);
  await limiter.wait('ada');
  await limiter.block('ada', '1m');
  await limiter.take('ada');
  await limiter.reset('ada');
}

async function useBreakers(shop: Scope, other: SiderClient, pass: (ms: number) => void): Promise<void> {
  const breaker = shop.breaker('payments', { minimumCalls: 2, openFor: '1s', probes: 1 });
  await breaker.ready();
  await breaker.run(() => 'ok');
  await refused(breaker.run(() => Promise.reject(new Error('down'))));
  await settle();
  await other.send('breaker state', 'shop', 'payments');
  pass(1500);
  await other.send('breaker show', 'shop', 'payments');
  await settle();
  await refused(breaker.run(() => 'ok'));
  for (const verb of ['open', 'close', 'release']) {
    await settle();
    await other.send(`breaker ${verb}`, 'shop', 'payments');
  }
  await settle();
  await other.send('breaker list');
}

/** The commands that only a timer of the client, the CLI or the dashboard sends. */
async function useInternals({ commands }: Checkout, sider: SiderClient, other: SiderClient): Promise<void> {
  const call = (name: string, ...args: (string | number | Buffer)[]): Promise<unknown> =>
    refused(sider.call(commands.get(name)!, ...args));
  await call('lock acquire', 'shop', 'extended', 7, 1000);
  await call('lock extend', 'shop', 'extended', 7, 60_000);
  await call('lock extend', 'shop', 'extended', 8, 60_000);
  await call('lock release', 'shop', 'extended', 7);
  await call('limit', 'shop', 'plain', '5/1m', 2);
  const admitted = (await call('breaker admit', 'shop', 'asked', 7, 'minimumCalls=1')) as Buffer[];
  await call('breaker settle', 'shop', 'asked', String(admitted[3]), 'failed');
  await call('breaker leave', 'shop', 'payments');
  await call('inspect', 'shop', 'counter');
  for (const name of ['info', 'clients']) await other.send(name);
  await call('snapshot', 60_000);
  await call('backup begin');
  const chunks: Buffer[] = [];
  for (let reply; Array.isArray((reply = await call('backup read')));) chunks.push(reply[2] as Buffer);
  await call('restore begin', 1);
  await call('restore add', Buffer.concat(chunks));
  await call('restore finish', 60_000);
  await sider.scope('shop').total('counter');
}

export async function recordFrames(checkout: Checkout, options: ServerOptions): Promise<FrameEvent[]> {
  const [clock, events] = [new StoppedClock(), [] as FrameEvent[]];
  const settings = { port: 0, http: false, logLevel: 'silent', password: PASSWORD, clock } as const;
  const server = await checkout.startServer({ ...settings, ...options });
  const names = new Map([...checkout.commands.values()].map(({ type, name }) => [type, name]));
  let connections = 0;
  const proxy = createServer({ noDelay: true }, (socket) => {
    const [connection, asked] = [connections++, new Map<number, string>()];
    const upstream = connect({ host: '127.0.0.1', port: server.port, noDelay: true });
    forward(socket, upstream, (frame) => {
      const name = names.get(frame.readUInt16LE(TYPE_AT))!;
      asked.set(frame.readUInt32LE(ID_AT), name);
      events.push(['request', connection, name, frame.toString('hex')]);
    });
    forward(upstream, socket, (frame) =>
      events.push([
        'reply',
        connection,
        asked.get(frame.readUInt32LE(ID_AT)) ?? 'push',
        frame.toString('hex'),
      ]),
    );
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  const url = `sider://127.0.0.1:${(proxy.address() as AddressInfo).port}`;

  const sider = checkout.createClient(url, { clock, password: PASSWORD, name: 'web-1' });
  await sider.ping();
  const other = checkout.createClient(url, { clock, password: PASSWORD });
  await other.ping();
  const shop = sider.scope('shop');
  await useData(sider, shop);
  await useWaits(shop, other.scope('shop'));
  await useLimits(shop);
  await useBreakers(shop, other, (ms) => {
    clock.nowMs += ms;
    events.push(['pass', ms]);
  });
  // A listing's cursors depend on the server's hash key, so only its first request is sent.
  for (const listing of [shop.keys({ match: 'count*' }), sider.scopes()]) await listing.next();
  await useInternals(checkout, sider, other);
  const stranger = checkout.createClient(url, { clock, password: 'wrong' });
  await once(stranger, 'reconnecting');

  const recorded = [...events];
  await Promise.all([sider, other, stranger].map((client) => client.close()));
  proxy.close();
  await server.close();
  const unsent = [...names.values()].filter((name) => !recorded.some((event) => event[2] === name));
  if (unsent.length > 0) throw new Error(`frames.ts does not send ${unsent.join(', ')}`);
  return recorded;
}
