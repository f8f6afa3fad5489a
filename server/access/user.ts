import type { Role } from '../../protocol/commands/right.js';
import { equalsBytes, labelAt } from '../../protocol/wire/labels.js';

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
  /** The last scope that had a role. Consecutive requests tend to use the same scope. */
  #last: { scope: string; role: Role } | undefined = undefined;

  constructor(name: string, grants: Grants) {
    this.name = name;
    this.grants = grants;
  }

  /** Returns the higher of the user's role in that scope and their role in every scope. */
  roleIn(bytes: Buffer, start = 0, end = bytes.length): Role | undefined {
    const last = this.#last;
    if (last !== undefined && equalsBytes(last.scope, bytes, start, end)) return last.role;
    const { everyScope, byScope } = this.grants;
    if (byScope.size === 0 || end - start > MAX_GRANTED_SCOPE_BYTES) return everyScope;
    const scope = labelAt(bytes, start, end);
    const own = byScope.get(scope);
    const role = rankOf(own) > rankOf(everyScope) ? own : everyScope;
    if (role !== undefined) this.#last = { scope, role };
    return role;
  }

  mayRead(scope: Buffer): boolean {
    return this.roleIn(scope) !== undefined;
  }

  get isServerAdmin(): boolean {
    return this.grants.everyScope === 'admin';
  }
}

export const DEFAULT_USER_NAME = 'default';

/** Whoever gives the single password, or uses a server that needs none. */
export const DEFAULT_USER = new User(DEFAULT_USER_NAME, { everyScope: 'admin', byScope: new Map() });

/** A connection that has not logged in. */
export const NO_USER = new User('', { everyScope: undefined, byScope: new Map() });
