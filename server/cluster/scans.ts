import { SiderError } from '../../protocol/errors.js';
import { patternAt } from '../../protocol/redis/glob.js';
import { REDIS } from '../../protocol/redis/table.js';
import { ByteList, type Item, type SimpleString } from '../../protocol/wire/items.js';
import { type Address, type Request, SCOPE_SLOT, scopeAndKeyOf } from '../../protocol/wire/request.js';
import { clearScopeEventOf } from '../commands/entry.js';
import { checkFlushOptions } from '../commands/redis/keys.js';
import { cursorAt, matcherOf, scanOptions } from '../commands/redis/scan.js';
import { type Session, userOf } from '../engine/session.js';
import { entryTypes } from '../keyspace/entry-type.js';
import type { Deleter } from './deleter.js';
import type { EventStore } from './operator/event-store.js';
import type { OverrideStore } from './operator/override-store.js';
import { orThrow } from './redis/errors.js';
import type { Redis } from './redis/redis.js';
import type { StateStore } from './state/state-store.js';

const PAGE_SIZE = 1000;
/** A client's cursor is `cursor on the master * MAX_MASTERS + index of the master`. */
const MAX_MASTERS = 1024n;

type ScannedKey = readonly [key: string, address: Address];

interface ScanParts {
  readonly deleter: Deleter;
  readonly states: StateStore;
  readonly overrides: OverrideStore;
  readonly events: EventStore;
}

/** Runs the commands on a whole scope, or on all scopes. Each scans every master's keys, and none is atomic. */
export class Scans {
  readonly #redis: Redis;
  readonly #parts: ScanParts;

  constructor(redis: Redis, parts: ScanParts) {
    this.#redis = redis;
    this.#parts = parts;
  }

  async run(request: Request, session: Session): Promise<Item> {
    const { command } = request;
    const { names } = this.#redis;
    const prefix =
      command === REDIS.flushall || command === REDIS.scopes ? names.root : names.scopePrefix(request);
    if (command === REDIS.scan || command === REDIS.scopes) return this.#scan(request, session, prefix);
    if (command === REDIS.keys) return this.#keys(prefix, matcherOf(patternAt(request, 1)));
    if (command.redis !== undefined && command.writes) checkFlushOptions(request);
    let count = 0;
    for await (const page of this.#pages(prefix)) {
      count += page.length;
      if (command.writes)
        await Promise.all(page.map(([key, address]) => this.#parts.deleter.delete(key, address)));
    }
    if (!command.writes) return count;
    const { overrides, events } = this.#parts;
    const scope = command === REDIS.flushall ? undefined : request.range(SCOPE_SLOT);
    await overrides.change(() => ({ removed: overrides.overrides.inScope(scope) }));
    events.record(clearScopeEventOf(request, session));
    return true;
  }

  async #keys(prefix: string, matches: (name: Buffer) => boolean): Promise<Item> {
    const names = new ByteList();
    for await (const page of this.#pages(prefix)) {
      for (const name of page.map(([, address]) => scopeAndKeyOf(address)[1]).filter(matches))
        names.add(name, 0, name.length);
    }
    return names;
  }

  async #scan(request: Request, session: Session, prefix: string): Promise<Item> {
    const cursor = cursorAt(request, 1);
    const { count, type, matches } = scanOptions(request, 2);
    const stateType = entryTypes().find(
      ({ redisName, derivesDeadline }) => derivesDeadline && redisName === type,
    );
    const [next, page] = await this.#page(prefix, cursor, count, stateType === undefined ? type : 'zset');
    const nameOf = (address: Address): Buffer =>
      scopeAndKeyOf(address)[request.command === REDIS.scopes ? 0 : 1];
    const addresses = page
      .map(([, address]) => address)
      .filter((address) => matches(nameOf(address)) && userOf(session).mayRead(scopeAndKeyOf(address)[0]));
    // Redis cannot tell one kind of state from another.
    const types =
      stateType &&
      (await Promise.all(addresses.map((address) => this.#parts.states.run(REDIS.type, address))));
    const names = addresses
      .filter((_, at) => types === undefined || (types[at] as SimpleString).text === type)
      .map(nameOf);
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
    const { shards, topology, names } = this.#redis;
    const { masters, problem } = topology;
    const index = cursor % MAX_MASTERS;
    if (problem !== undefined)
      throw new SiderError('ENGINE_AWAY', `this command needs all of Redis, and ${problem}`);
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
