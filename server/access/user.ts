import type { Role } from '../../protocol/commands/right.js';
import { NO_BYTES, sameBytes } from '../../protocol/wire/bytes.js';
import { labelAt } from '../../protocol/wire/labels.js';

/** Short enough to be whole in the traffic counts, which cut long names and are filtered by scope. */
export const MAX_GRANTED_SCOPE_BYTES = 100;

/** A user's roles. A scope's name has one character for each byte. */
export interface Grants {
  readonly everyScope: Role | undefined;
  readonly byScope: ReadonlyMap<string, Role>;
}

/** Returns a number that is higher for a role that allows more, and 0 for none. */
export function rankOf(role: Role | undefined): number {
  return role === undefined ? 0 : role === 'read' ? 1 : role === 'write' ? 2 : 3;
}

/** Someone who has logged in. A reload makes new users, and never changes one. */
export class User {
  readonly name: string;
  readonly grants: Grants;
  readonly isServerAdmin: boolean;
  /** The roles that are higher than that in every scope. */
  readonly #ownRoles = new Map<string, { scope: Buffer; role: Role }>();
  /** Consecutive requests tend to use the same scope. */
  #lastScope = NO_BYTES;
  #lastRole: Role | undefined;

  constructor(name: string, grants: Grants) {
    this.name = name;
    this.grants = grants;
    this.isServerAdmin = grants.everyScope === 'admin';
    for (const [scope, role] of grants.byScope)
      if (rankOf(role) > rankOf(grants.everyScope))
        this.#ownRoles.set(scope, { scope: Buffer.from(scope, 'latin1'), role });
    this.#lastRole = this.#ownRoles.get('')?.role ?? grants.everyScope;
  }

  /** Returns the higher of the user's role in that scope and their role in every scope. */
  roleIn(bytes: Buffer, start = 0, end = bytes.length): Role | undefined {
    const last = this.#lastScope;
    if (last.length === end - start && sameBytes(bytes, start, end, last, 0)) return this.#lastRole;
    const { everyScope } = this.grants;
    if (this.#ownRoles.size === 0 || end - start > MAX_GRANTED_SCOPE_BYTES) return everyScope;
    const own = this.#ownRoles.get(labelAt(bytes, start, end));
    if (own === undefined) return everyScope;
    this.#lastScope = own.scope;
    return (this.#lastRole = own.role);
  }

  mayRead(scope: Buffer): boolean {
    return this.roleIn(scope) !== undefined;
  }
}

export const DEFAULT_USER_NAME = 'default';

/** Whoever gives the single password, or uses a server that needs none. */
export const DEFAULT_USER = new User(DEFAULT_USER_NAME, { everyScope: 'admin', byScope: new Map() });

/** A connection that has not logged in. */
export const NO_USER = new User('', { everyScope: undefined, byScope: new Map() });
