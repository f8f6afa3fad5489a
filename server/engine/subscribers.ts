import { SiderError } from '../../protocol/errors.js';
import type { Item } from '../../protocol/wire/items.js';
import { type Address, copyAddress, inSameScope, scopeAndKeyOf } from '../../protocol/wire/request.js';
import { AddressMap } from './address-map.js';
import type { Session } from './session.js';

export const MAX_TOPICS_PER_SESSION = 100_000;

/** The sessions that subscribe to one address. Each has its own tag. */
export class Topic<Tag> {
  readonly address: Address;
  readonly members = new Map<Session, Tag>();

  constructor(address: Address) {
    this.address = copyAddress(address);
  }

  /** Pushes the scope, the key and `item` to every member, or only to those whose tag `isRecipient` accepts. */
  push(kind: string, item: Item, isRecipient?: (tag: Tag) => boolean): void {
    const items: Item[] = [...scopeAndKeyOf(this.address), item];
    for (const [session, tag] of this.members) if (isRecipient?.(tag) ?? true) session.push(kind, items);
  }
}

/** A node also keeps the name as Redis has it, in which each byte of the scope may be written as three. */
export function subscriptionBytes({ scopeStart, scopeEnd, keyStart, keyEnd }: Address): number {
  return 900 + 4 * (scopeEnd - scopeStart) + 2 * (keyEnd - keyStart);
}

/** The subscriptions of one kind, indexed by address and by session. */
export class Subscribers<Tag> {
  readonly #noun: string;
  readonly #byAddress = new AddressMap<Topic<Tag>>();
  readonly #bySession = new Map<Session, Set<Topic<Tag>>>();

  /** `noun` is the plural name of these subscriptions, used in the error for a connection that has too many. */
  constructor(noun: string) {
    this.#noun = noun;
  }

  get size(): number {
    return this.#byAddress.size;
  }

  countOf(session: Session): number {
    return this.#bySession.get(session.owner ?? session)?.size ?? 0;
  }

  at(address: Address): Topic<Tag> | undefined {
    return this.#byAddress.get(address);
  }

  of(session: Session): Topic<Tag>[] {
    return [...(this.#bySession.get(session.owner ?? session) ?? [])];
  }

  all(): Topic<Tag>[] {
    return [...this.#byAddress.values()];
  }

  inScope(scope: Address): Topic<Tag>[] {
    return this.all().filter(({ address }) => inSameScope(address, scope));
  }

  checkCount(session: Session, more: number): void {
    if (this.countOf(session) + more <= MAX_TOPICS_PER_SESSION) return;
    throw new SiderError('TOO_MANY', `a connection has at most ${MAX_TOPICS_PER_SESSION} ${this.#noun}`);
  }

  subscribe(address: Address, caller: Session, tag: Tag): void {
    const session = caller.owner ?? caller;
    const topics = this.#bySession.get(session) ?? new Set();
    const found = this.at(address);
    if (!found?.members.has(session)) {
      this.checkCount(session, 1);
      session.checkHeap?.(subscriptionBytes(address));
      session.trackWait(1, subscriptionBytes(address), 'subscription');
    }
    const topic = found ?? this.#byAddress.add(address, new Topic(address));
    topic.members.set(session, tag);
    this.#bySession.set(session, topics.add(topic));
  }

  unsubscribeAll(session: Session): void {
    for (const { address } of this.of(session)) this.unsubscribe(address, session);
  }

  /** Returns the session's tag, or undefined if it was not subscribed. */
  unsubscribe(address: Address, caller: Session): Tag | undefined {
    const session = caller.owner ?? caller;
    const topic = this.at(address);
    const tag = topic?.members.get(session);
    if (!topic?.members.delete(session)) return undefined;
    session.trackWait(-1, subscriptionBytes(address), 'subscription');
    if (topic.members.size === 0) this.#byAddress.delete(address);
    const topics = this.#bySession.get(session)!;
    topics.delete(topic);
    if (topics.size === 0) this.#bySession.delete(session);
    return tag;
  }
}
