import { SiderError } from '../../protocol/errors.js';
import { patternAt } from '../../protocol/redis/glob.js';
import { REDIS } from '../../protocol/redis/table.js';
import { ByteList, type Item } from '../../protocol/wire/items.js';
import { type Address, type Request, scopeAndKeyOf } from '../../protocol/wire/request.js';
import { checkFlushOptions } from '../commands/redis/keys.js';
import { cursorAt, matcherOf, scanOptions } from '../commands/redis/scan.js';
import type { Deleter } from './deleter.js';
import type { Redis } from './redis/redis.js';
import { orThrow } from './redis/shards.js';

const PAGE_SIZE = 1000;
/** A client's cursor is `cursor on the master * MAX_MASTERS + index of the master`. */
const MAX_MASTERS = 1024n;

type ScannedKey = readonly [key: string, address: Address];

/** Runs the commands on a whole scope, or on all scopes. Each scans every master's keys, and none is atomic. */
export class Scans {
  readonly #redis: Redis;
  readonly #deleter: Deleter;

  constructor(redis: Redis, deleter: Deleter) {
    this.#redis = redis;
    this.#deleter = deleter;
  }

  async run(request: Request): Promise<Item> {
    const { command } = request;
    const { names } = this.#redis;
    const prefix =
      command === REDIS.flushall || command === REDIS.scopes ? names.root : names.scopePrefix(request);
    if (command === REDIS.scan || command === REDIS.scopes) return this.#scan(request, prefix);
    if (command === REDIS.keys) return this.#keys(prefix, matcherOf(patternAt(request, 1)));
    if (command.redis !== undefined && command.writes) checkFlushOptions(request);
    let count = 0;
    for await (const page of this.#pages(prefix)) {
      count += page.length;
      if (command.writes) await Promise.all(page.map(([key, address]) => this.#deleter.delete(key, address)));
    }
    return command.writes || count;
  }

  async #keys(prefix: string, matches: (name: Buffer) => boolean): Promise<Item> {
    const names = new ByteList();
    for await (const page of this.#pages(prefix)) {
      for (const name of page.map(([, address]) => scopeAndKeyOf(address)[1]).filter(matches))
        names.add(name, 0, name.length);
    }
    return names;
  }

  async #scan(request: Request, prefix: string): Promise<Item> {
    const cursor = cursorAt(request, 1);
    const { count, type, matches } = scanOptions(request, 2);
    const [next, page] = await this.#page(prefix, cursor, count, type);
    const names = page
      .map(([, address]) => scopeAndKeyOf(address)[request.command === REDIS.scopes ? 0 : 1])
      .filter(matches);
    return [`${next}`, [...new Map(names.map((name) => [name.toString('latin1'), name])).values()]];
  }

  async *#pages(prefix: string): AsyncGenerator<ScannedKey[]> {
    let cursor = 0n;
    do {
      const [next, page] = await this.#page(prefix, cursor, PAGE_SIZE);
      cursor = next;
      yield page;
    } while (cursor !== 0n);
  }

  async #page(
    prefix: string,
    cursor: bigint,
    count: number,
    type?: string,
  ): Promise<[next: bigint, page: ScannedKey[]]> {
    const { shards, names } = this.#redis;
    const { masters } = shards;
    const index = cursor % MAX_MASTERS;
    if (!shards.isFullyConnected)
      throw new SiderError('ENGINE_AWAY', 'a part of Redis is away, and this command needs all of it');
    if (index >= masters.length) return [0n, []];
    shards.calls++;
    const filter = [
      'match',
      `${prefix}*`,
      'count',
      Math.min(count, 100 * PAGE_SIZE),
      ...(type === undefined ? [] : ['type', type]),
    ];
    const reply = await masters[Number(index)]!.request('scan', `${cursor / MAX_MASTERS}`, ...filter);
    const [masterCursor, keys] = orThrow(reply) as [Buffer, Buffer[]];
    const next =
      String(masterCursor) === '0'
        ? (index + 1n) % BigInt(masters.length)
        : BigInt(String(masterCursor)) * MAX_MASTERS + index;
    const page = keys.flatMap((bytes): ScannedKey[] => {
      const key = bytes.toString('latin1');
      const address = names.addressOf(key);
      return address === undefined ? [] : [[key, address]];
    });
    return [next, page];
  }
}
