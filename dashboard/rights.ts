import { type Role, ROLES } from '../protocol/commands/right.js';
import type { DisplayName, UserSummary } from '../protocol/dashboard.js';

/** Whether to offer an action. The server checks the right again. */
export function hasRole({ everyScope, roles }: UserSummary, scope: DisplayName, needed: Role): boolean {
  const role = roles.find(([id]) => id === scope.id)?.[1] ?? everyScope;
  return role !== null && ROLES.indexOf(role) >= ROLES.indexOf(needed);
}
