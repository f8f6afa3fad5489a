// The commands on a whole scope, or on all of them. Each walks every master's keys, and none is atomic.
import { SiderError } from '../../protocol/errors.js';
import { patternAt } from '../../protocol/redis/glob.js';
import { REDIS } from '../../protocol/redis/table.js';
import { ByteList, type Item } from '../../protocol/wire/items.js';
import { type Address, type Request, scopeAndKeyOf } from '../../protocol/wire/request.js';
import { checkFlushOptions } from '../commands/redis/keys.js';
import { cursorAt, matcherOf, scanOptions } from '../commands/redis/scan.js';
import type { Naming } from './naming.js';
import { orThrow, type Shards } from './redis/shards.js';

const PAGE_SIZE = 1000;
/** A cursor is Redis's own, times this, plus the number of its master. */
const MAX_MASTERS = 1024n;

export interface ScansHost {
  readonly shards: Shards;
  readonly naming: Naming;
  /** Gives whether there was an entry. */
  remove(key: string, address: Address): Promise<boolean>;
}

type Named = readonly [key: string, address: Address];

export class Scans {
  readonly #host: ScansHost;

  constructor(host: ScansHost) {
    this.#host = host;
  }

  async run(request: Request): Promise<Item> {
    const { command } = request;
    const { naming } = this.#host;
    const start =
      command === REDIS.flushall || command === REDIS.scopes ? naming.root : naming.startOf(request);
    if (command === REDIS.scan || command === REDIS.scopes) return this.#scan(request, start);
    if (command === REDIS.keys) return this.#keys(start, matcherOf(patternAt(request, 1)));
    if (command.redis !== undefined && command.writes) checkFlushOptions(request);
    let count = 0;
    for await (const page of this.#pages(start)) {
      count += page.length;
      if (command.writes) await Promise.all(page.map(([key, address]) => this.#host.remove(key, address)));
    }
    return command.writes || count;
  }

  async #keys(start: string, matches: (name: Buffer) => boolean): Promise<Item> {
    const names = new ByteList();
    for await (const page of this.#pages(start)) {
      for (const name of page.map(([, address]) => scopeAndKeyOf(address)[1]).filter(matches))
        names.add(name, 0, name.length);
    }
    return names;
  }

  async #scan(request: Request, start: string): Promise<Item> {
    const cursor = cursorAt(request, 1);
    const { count, type, matches } = scanOptions(request, 2);
    const [next, page] = await this.#page(start, cursor, count, type);
    const names = page
      .map(([, address]) => scopeAndKeyOf(address)[request.command === REDIS.scopes ? 0 : 1])
      .filter(matches);
    return [`${next}`, [...new Map(names.map((name) => [name.toString('latin1'), name])).values()]];
  }

  async *#pages(start: string): AsyncGenerator<Named[]> {
    let cursor = 0n;
    do {
      const [next, page] = await this.#page(start, cursor, PAGE_SIZE);
      cursor = next;
      yield page;
    } while (cursor !== 0n);
  }

  async #page(
    start: string,
    cursor: bigint,
    count: number,
    type?: string,
  ): Promise<[next: bigint, page: Named[]]> {
    const { shards, naming } = this.#host;
    const { masters } = shards;
    const index = cursor % MAX_MASTERS;
    if (!shards.isWhole)
      throw new SiderError('ENGINE_AWAY', 'a part of Redis is away, and this command needs all of it');
    if (index >= masters.length) return [0n, []];
    shards.calls++;
    const filter = [
      'match',
      `${start}*`,
      'count',
      Math.min(count, 100 * PAGE_SIZE),
      ...(type === undefined ? [] : ['type', type]),
    ];
    const reply = await masters[Number(index)]!.ask('scan', `${cursor / MAX_MASTERS}`, ...filter);
    const [own, keys] = orThrow(reply) as [Buffer, Buffer[]];
    const next =
      String(own) === '0' ? (index + 1n) % BigInt(masters.length) : BigInt(String(own)) * MAX_MASTERS + index;
    const page = keys.flatMap((bytes): Named[] => {
      const key = bytes.toString('latin1');
      const address = naming.addressOf(key);
      return address === undefined ? [] : [[key, address]];
    });
    return [next, page];
  }
}
