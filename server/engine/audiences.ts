import { SiderError } from '../../protocol/errors.js';
import type { Item } from '../../protocol/wire/items.js';
import { type Address, copyAddress, inSameScope, namesOf } from '../../protocol/wire/request.js';
import { AddressMap } from './address-map.js';
import type { Session } from './session.js';

export const MAX_AUDIENCES_PER_SESSION = 100_000;

/** The connections that listen at one address, each with a tag of its own. */
export class Audience<Tag> {
  readonly address: Address;
  readonly members = new Map<Session, Tag>();

  constructor(address: Address) {
    this.address = copyAddress(address);
  }

  /** Pushes the scope, the key and `item` to each member that it concerns. */
  tell(topic: string, item: Item, concerns?: (tag: Tag) => boolean): void {
    const items: Item[] = [...namesOf(this.address), item];
    for (const [session, tag] of this.members) if (concerns?.(tag) ?? true) session.push(topic, items);
  }
}

function weightOf({ address }: Audience<unknown>): number {
  return 600 + 2 * address.bytes.length;
}

/** Who listens where, for one kind of push. */
export class Audiences<Tag> {
  readonly #noun: string;
  readonly #byAddress = new AddressMap<Audience<Tag>>();
  readonly #bySession = new Map<Session, Set<Audience<Tag>>>();

  /** `noun` names them, in the plural, to a connection that has too many. */
  constructor(noun: string) {
    this.#noun = noun;
  }

  get size(): number {
    return this.#byAddress.size;
  }

  countOf(session: Session): number {
    return this.#bySession.get(session.owner ?? session)?.size ?? 0;
  }

  at(address: Address): Audience<Tag> | undefined {
    return this.#byAddress.get(address);
  }

  of(session: Session): Audience<Tag>[] {
    return [...(this.#bySession.get(session.owner ?? session) ?? [])];
  }

  all(): Audience<Tag>[] {
    return [...this.#byAddress.values()];
  }

  inScope(scope: Address): Audience<Tag>[] {
    return this.all().filter(({ address }) => inSameScope(address, scope));
  }

  checkCount(session: Session, more: number): void {
    if (this.countOf(session) + more <= MAX_AUDIENCES_PER_SESSION) return;
    throw new SiderError('TOO_MANY', `a connection has at most ${MAX_AUDIENCES_PER_SESSION} ${this.#noun}`);
  }

  join(address: Address, asker: Session, tag: Tag): void {
    const session = asker.owner ?? asker;
    const joined = this.#bySession.get(session) ?? new Set();
    const found = this.at(address);
    if (!found?.members.has(session)) this.checkCount(session, 1);
    const audience = found ?? this.#byAddress.add(address, new Audience(address));
    if (!audience.members.has(session)) session.charge(1, weightOf(audience));
    audience.members.set(session, tag);
    this.#bySession.set(session, joined.add(audience));
  }

  leaveAll(session: Session): void {
    for (const { address } of this.of(session)) this.leave(address, session);
  }

  /** Gives the tag that the session had, if it was a member. */
  leave(address: Address, asker: Session): Tag | undefined {
    const session = asker.owner ?? asker;
    const audience = this.at(address);
    const tag = audience?.members.get(session);
    if (!audience?.members.delete(session)) return undefined;
    session.charge(-1, weightOf(audience));
    if (audience.members.size === 0) this.#byAddress.delete(address);
    const joined = this.#bySession.get(session)!;
    joined.delete(audience);
    if (joined.size === 0) this.#bySession.delete(session);
    return tag;
  }
}
