import { matchesGlob } from '../../protocol/redis/glob.js';
import { type Address, namesOf } from '../../protocol/request.js';
import { Audiences } from './audiences.js';
import type { Session } from './engine.js';

/** The subscriptions of this process's connections, to channels and to patterns of them. Each belongs to a scope. */
export class Channels {
  readonly named = new Audiences<true>('subscriptions');
  readonly patterns = new Audiences<true>('patterns');

  countOf(session: Session): number {
    return this.named.countOf(session) + this.patterns.countOf(session);
  }

  /** Gives the number of subscriptions that it has reached, as do the next two. */
  deliver(channel: Address, message: Buffer): number {
    return this.deliverByName(channel, message) + this.deliverByPattern(channel, message);
  }

  deliverByName(channel: Address, message: Buffer): number {
    const audience = this.named.at(channel);
    audience?.tell('message', message);
    return audience?.members.size ?? 0;
  }

  deliverByPattern(channel: Address, message: Buffer): number {
    if (this.patterns.size === 0) return 0;
    const [, name] = namesOf(channel);
    let reached = 0;
    for (const audience of this.patterns.inScope(channel)) {
      if (!matchesGlob(namesOf(audience.address)[1], name)) continue;
      audience.tell('pmessage', [name, message]);
      reached += audience.members.size;
    }
    return reached;
  }

  leaveAll(session: Session): void {
    this.named.leaveAll(session);
    this.patterns.leaveAll(session);
  }
}
