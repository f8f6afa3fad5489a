import type { Role } from '../../protocol/commands/right.js';
import { labelAt } from '../../protocol/wire/labels.js';
import type { Request } from '../../protocol/wire/request.js';
import { MAX_GRANTED_SCOPE_BYTES, rankOf, type User } from './user.js';

/** Further scopes are noted as every scope. */
const MAX_SCOPES = 32;

/** The roles that a connection has used to wait or to subscribe, so that a reload can tell if it has lost one. */
export class LastingRights {
  readonly #byScope = new Map<string, Role>();
  #elsewhere: Role | undefined = undefined;

  /** If the connection `isIdle`, its earlier waits and subscriptions have ended, and are forgotten. */
  add(request: Request, isIdle: boolean): void {
    const { right } = request.command;
    if (right !== 'read' && right !== 'write') return;
    const { scopeBytes, scopeStart, scopeEnd } = request;
    const isShort = scopeEnd - scopeStart <= MAX_GRANTED_SCOPE_BYTES;
    const scope = isShort ? labelAt(scopeBytes, scopeStart, scopeEnd) : undefined;
    // The usual caller repeats one command in one scope, which must allocate nothing.
    if (isIdle && (this.#byScope.size > 1 || this.#byScope.get(scope!) !== right)) this.#byScope.clear();
    if (isIdle) this.#elsewhere = undefined;
    const known = scope === undefined ? undefined : this.#byScope.get(scope);
    if (known === right || known === 'write') return;
    if (scope !== undefined && (known !== undefined || this.#byScope.size < MAX_SCOPES))
      this.#byScope.set(scope, right);
    else if (this.#elsewhere !== 'write') this.#elsewhere = right;
  }

  /** Whether `next` may do all that was noted. Of the scopes that are not known by name, it must keep each of `previous`. */
  areKept(previous: User, next: User): boolean {
    const keeps = ([scope, role]: readonly [string, Role]): boolean =>
      rankOf(next.roleIn(Buffer.from(scope, 'latin1'))) >= rankOf(role);
    if (![...this.#byScope].every(keeps)) return false;
    const { everyScope, byScope } = previous.grants;
    if (rankOf(next.grants.everyScope) >= rankOf(this.#elsewhere)) return true;
    return rankOf(next.grants.everyScope) >= rankOf(everyScope) && [...byScope].every(keeps);
  }
}
