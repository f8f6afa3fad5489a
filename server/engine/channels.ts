import { matchesGlob } from '../../protocol/redis/glob.js';
import { type Address, scopeAndKeyOf } from '../../protocol/wire/request.js';
import type { Session } from './session.js';
import { Subscribers, type Topic } from './subscribers.js';

/** The channel and pattern subscriptions of this process's connections. Each subscription belongs to a scope. */
export class Channels {
  readonly named = new Subscribers<true>('subscriptions');
  readonly patterns = new Subscribers<true>('patterns');

  countOf(session: Session): number {
    return this.named.countOf(session) + this.patterns.countOf(session);
  }

  /** Returns how many subscriptions a message on this channel would reach. */
  countReceivers(channel: Address): number {
    return this.#matching(channel).reduce(
      (sum, { members }) => sum + members.size,
      this.named.at(channel)?.members.size ?? 0,
    );
  }

  deliverByName(channel: Address, message: Buffer): void {
    this.named.at(channel)?.push('message', message);
  }

  deliverByPattern(channel: Address, message: Buffer): void {
    for (const topic of this.#matching(channel)) topic.push('pmessage', [scopeAndKeyOf(channel)[1], message]);
  }

  #matching(channel: Address): Topic<true>[] {
    if (this.patterns.size === 0) return [];
    const [, name] = scopeAndKeyOf(channel);
    return this.patterns
      .inScope(channel)
      .filter(({ address }) => matchesGlob(scopeAndKeyOf(address)[1], name));
  }

  unsubscribeAll(session: Session): void {
    this.named.unsubscribeAll(session);
    this.patterns.unsubscribeAll(session);
  }
}
