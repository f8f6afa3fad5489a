import type { Address } from '../../protocol/wire/request.js';
import type { Session } from './session.js';
import { Subscribers } from './subscribers.js';

interface Watch {
  readonly existed: boolean;
  isTouched: boolean;
}

/**
 * The keys that connections WATCH. A key can vanish with no write to it, as when it expires, so `hasChanged` also
 * checks that each key which existed is still there.
 */
export class Watches {
  readonly #watchers = new Subscribers<Watch>('watched keys');

  get isEmpty(): boolean {
    return this.#watchers.size === 0;
  }

  add(address: Address, session: Session, exists: boolean): void {
    if (!this.#watchers.at(address)?.members.has(session))
      this.#watchers.subscribe(address, session, { existed: exists, isTouched: false });
  }

  /** Notes a write to a key. Removing a key that was already absent does not count as a change. */
  touch(address: Address, exists: (address: Address) => boolean): void {
    for (const watch of this.#watchers.at(address)?.members.values() ?? [])
      watch.isTouched ||= watch.existed || exists(address);
  }

  touchAll(exists: (address: Address) => boolean): void {
    for (const { address } of this.#watchers.all()) this.touch(address, exists);
  }

  hasChanged(session: Session, exists: (address: Address) => boolean): boolean {
    return this.#watchers.of(session).some(({ address, members }) => {
      const { existed, isTouched } = members.get(session)!;
      return isTouched || (existed && !exists(address));
    });
  }

  end(session: Session): void {
    this.#watchers.unsubscribeAll(session);
  }
}
