import type { Address } from '../../protocol/wire/request.js';
import { Audiences } from './audiences.js';
import type { Session } from './session.js';

interface Watch {
  readonly existed: boolean;
  isTouched: boolean;
}

/** The keys that connections WATCH. Whatever removes one without a write to it, such as time, shows in its absence. */
export class Watches {
  readonly #audiences = new Audiences<Watch>('watched keys');

  get isEmpty(): boolean {
    return this.#audiences.size === 0;
  }

  add(address: Address, session: Session, exists: boolean): void {
    if (!this.#audiences.at(address)?.members.has(session))
      this.#audiences.join(address, session, { existed: exists, isTouched: false });
  }

  /** To remove a key that was absent changes nothing. */
  touch(address: Address, exists: (address: Address) => boolean): void {
    for (const watch of this.#audiences.at(address)?.members.values() ?? [])
      watch.isTouched ||= watch.existed || exists(address);
  }

  touchAll(exists: (address: Address) => boolean): void {
    for (const { address } of this.#audiences.all()) this.touch(address, exists);
  }

  hasChanged(session: Session, exists: (address: Address) => boolean): boolean {
    return this.#audiences.of(session).some(({ address, members }) => {
      const { existed, isTouched } = members.get(session)!;
      return isTouched || (existed && !exists(address));
    });
  }

  end(session: Session): void {
    this.#audiences.leaveAll(session);
  }
}
