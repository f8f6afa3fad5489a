import { once } from 'node:events';
import type { Socket } from 'node:net';
import type { SentinelConnector } from 'ioredis';
import { messageOf } from '../../../protocol/errors.js';
import { quote } from '../../../protocol/quote.js';
import { systemClock } from '../../../runtime/clock.js';
import { tlsOptionsFor, whyNoAnswer } from './dial.js';
import { FatalRedisError } from './errors.js';
import type { RedisSettings } from './settings.js';
import type { RedisAddress } from './url.js';

/** How long a sentinel, or the master that it names, has to answer. */
const TIMEOUT_MS = 500;
/** The sentinels are asked again after this long, in case the node has missed their notice of a failover. */
const ASK_EVERY_MS = 10_000;
/** They hear of a failover one by one. So after any trouble, they are asked this often for a while. */
const [ASK_OFTEN_MS, ASK_OFTEN_FOR_MS] = [500, 3000];

/**
 * Finds the master through ioredis, which asks the sentinels, learns of further ones and listens for a failover. It
 * opens a socket to the master, and closes that when the master changes. No command is ever sent on that socket.
 */
export class Sentinels {
  readonly #settings: RedisSettings;
  readonly #connector: Promise<SentinelConnector>;
  readonly #options: ConstructorParameters<typeof SentinelConnector>[0];
  #socket: Socket | undefined = undefined;
  #askedMs = -Infinity;
  #troubleMs = -Infinity;
  #isClosed = false;

  constructor(settings: RedisSettings) {
    const { target, sentinel } = settings;
    this.#settings = settings;
    this.#options = {
      sentinels: target.seeds.map((seed) => ({ ...seed })),
      name: target.masterName!,
      role: 'master',
      protocol: 2,
      sentinelUsername: sentinel.user,
      sentinelPassword: sentinel.password,
      enableTLSForSentinelMode: target.isTls,
      updateSentinels: true,
      failoverDetector: true,
      sentinelMaxConnections: 10,
      sentinelReconnectStrategy: () => ASK_EVERY_MS,
      connectTimeout: TIMEOUT_MS,
      sentinelCommandTimeout: TIMEOUT_MS,
      disconnectTimeout: TIMEOUT_MS,
    };
    this.#connector = import('ioredis').then(
      ({ SentinelConnector: Connector }) => new Connector(this.#options),
    );
  }

  /** Whether it is time to call `findMaster`. */
  isDue(isMasterAway: boolean): boolean {
    const nowMs = systemClock.now();
    // A socket that has ended since the last answer is how ioredis reports a failover.
    const hasEnded = this.#socket?.writable === false;
    if (hasEnded || isMasterAway) this.#troubleMs = nowMs;
    const intervalMs = nowMs - this.#troubleMs < ASK_OFTEN_FOR_MS ? ASK_OFTEN_MS : ASK_EVERY_MS;
    return hasEnded || nowMs - this.#askedMs >= intervalMs;
  }

  /** Rejects if no sentinel names a master that can be reached. */
  async findMaster(): Promise<RedisAddress> {
    const { target, sentinel } = this.#settings;
    const connector = await this.#connector;
    this.#askedMs = systemClock.now();
    this.#dropSocket();
    const tls = target.isTls || sentinel.isTls ? tlsOptionsFor(this.#settings) : undefined;
    Object.assign(this.#options, { tls, sentinelTLS: sentinel.isTls ? tls : undefined });
    const messages: string[] = [];
    const socket = await connector
      .connect((_event, error: Error) => messages.push(error.message))
      .catch(async () => {
        const causes = await Promise.all(messages.map((message) => this.#explain(message)));
        throw summaryOf(new Map(causes));
      });
    const master = addressOf(socket);
    this.#socket = socket.on('error', () => {}).resume();
    if (this.#isClosed) this.#dropSocket();
    return master.catch((error: unknown) => {
      this.#dropSocket();
      throw new Error(`the master that the sentinels name cannot be reached: ${messageOf(error)}`);
    });
  }

  close(): void {
    this.#isClosed = true;
    this.#dropSocket();
    void this.#connector.then((connector) => connector.disconnect());
  }

  #dropSocket(): void {
    this.#socket?.destroy();
    this.#socket = undefined;
  }

  /** Returns the sentinel that ioredis's message is about, and why it cannot be used. ioredis does not pass on a socket's error. */
  async #explain(message: string): Promise<[string, Error]> {
    const [, name = '', host = '', port] = /sentinel ((\S+):(\d+))/.exec(message) ?? [];
    const { isTls } = this.#settings.sentinel;
    const cause =
      this.#refusalIn(message) ??
      (port && !this.#isClosed
        ? await whyNoAnswer({ host, port: Number(port) }, this.#settings, isTls, TIMEOUT_MS)
        : undefined);
    return [name, cause ?? new Error('it gives no answer that the node can use')];
  }

  /** A sentinel's error may quote a command with its password, so none of that text is passed on. */
  #refusalIn(message: string): Error | undefined {
    const refusal = /\b(WRONGPASS|NOAUTH|NOPERM)\b/.exec(message)?.[1];
    if (refusal !== undefined)
      return new FatalRedisError(`it refuses the node (${refusal}); see --sentinel-password`);
    if (/ERR No such master|invalid reply: null$/.test(message))
      return new FatalRedisError(`it knows no master named ${quote(Buffer.from(this.#options.name!))}`);
    if (/because ERR unknown command .sentinel/i.test(message))
      return new FatalRedisError('it is not a sentinel');
    return undefined;
  }
}

/** It is fatal only if every sentinel has answered, and none of them can be used. */
function summaryOf(causes: ReadonlyMap<string, Error>): Error {
  const isFatal = causes.size > 0 && [...causes.values()].every((cause) => cause instanceof FatalRedisError);
  const sentinels = [...causes.keys()].sort();
  const parts = [...new Set(sentinels.map((sentinel) => causes.get(sentinel)!.message))].map(
    (message) =>
      `${sentinels.filter((each) => causes.get(each)!.message === message).join(', ')}: ${message}`,
  );
  const message = `no sentinel names the master (${parts.join('; ')})`;
  return isFatal ? new FatalRedisError(message) : new Error(message);
}

/** Keeps the host name that the sentinel gave, if it gave one, because the master's certificate may be for that. */
async function addressOf(socket: Socket): Promise<RedisAddress> {
  let hostname: string | undefined;
  socket.once('lookup', (_error, _address, _family, host) => (hostname = host));
  await once(socket, 'connect', { signal: AbortSignal.timeout(2 * TIMEOUT_MS) });
  return { host: hostname ?? socket.remoteAddress!, port: socket.remotePort! };
}
