import { matchesGlob } from '../../protocol/redis/glob.js';
import { type Address, namesOf } from '../../protocol/wire/request.js';
import { type Audience, Audiences } from './audiences.js';
import type { Session } from './session.js';

/** The subscriptions of this process's connections, to channels and to patterns of them. Each belongs to a scope. */
export class Channels {
  readonly named = new Audiences<true>('subscriptions');
  readonly patterns = new Audiences<true>('patterns');

  countOf(session: Session): number {
    return this.named.countOf(session) + this.patterns.countOf(session);
  }

  /** How many subscriptions a message on a channel reaches. */
  reach(channel: Address): number {
    return this.#matching(channel).reduce(
      (sum, { members }) => sum + members.size,
      this.named.at(channel)?.members.size ?? 0,
    );
  }

  deliverByName(channel: Address, message: Buffer): void {
    this.named.at(channel)?.tell('message', message);
  }

  deliverByPattern(channel: Address, message: Buffer): void {
    for (const audience of this.#matching(channel)) audience.tell('pmessage', [namesOf(channel)[1], message]);
  }

  #matching(channel: Address): Audience<true>[] {
    if (this.patterns.size === 0) return [];
    const [, name] = namesOf(channel);
    return this.patterns.inScope(channel).filter(({ address }) => matchesGlob(namesOf(address)[1], name));
  }

  leaveAll(session: Session): void {
    this.named.leaveAll(session);
    this.patterns.leaveAll(session);
  }
}
