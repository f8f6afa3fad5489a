// The one check of a user's rights. Every door passes each request through `authorize`.
import type { Right, Role } from '../../protocol/commands/right.js';
import { SiderError } from '../../protocol/errors.js';
import { quote } from '../../protocol/quote.js';
import { optionAt } from '../../protocol/redis/args.js';
import type { Request } from '../../protocol/wire/request.js';
import { rankOf, type User } from './user.js';

/** Throws `FORBIDDEN` unless the user has the right that the request's command declares. */
export function authorize(user: User, request: Request): void {
  // The usual cases are kept apart, so that they are small enough to be inlined into the hot path.
  const { right } = request.command;
  if (right !== 'write' && right !== 'read') return authorizeInFull(user, request);
  if (user.isServerAdmin) return;
  const role = user.roleIn(request.scopeBytes, request.scopeStart, request.scopeEnd);
  if (role === undefined || (role === 'read' && right === 'write')) authorizeInFull(user, request);
}

function authorizeInFull(user: User, request: Request): void {
  const { command } = request;
  const { scopeSlot } = command;
  const right = rightOf(request);
  switch (right) {
    case 'read':
    case 'write':
    case 'admin':
      return requireRole(user, right, request.range(scopeSlot), command.name);
    case 'listing':
      if (command.redis === undefined && request.has(scopeSlot))
        requireRole(user, 'read', request.range(scopeSlot), command.name);
      return;
    case 'server':
      if (user.isServerAdmin) return;
      throw refusal(
        user,
        'admin',
        undefined,
        right === command.right ? command.name : `${command.name} ${optionAt(request, 1)}`,
      );
    case 'parts':
      for (const part of request.parts) authorize(user, part);
      return;
    case 'none':
      return;
    default:
      throw new SiderError('FORBIDDEN', `${command.name} declares no right, so nobody may run it`);
  }
}

/** For a right that depends on what is stored. `action` completes "to run". */
export function requireRole(user: User, role: Role, scope: Buffer, action: string): void {
  if (rankOf(user.roleIn(scope)) < rankOf(role)) throw refusal(user, role, scope, action);
}

function rightOf(request: Request): Right {
  const { right, redis } = request.command;
  if (redis?.subcommandRights === undefined) return right;
  return redis.subcommandRights.get(optionAt(request, 1)) ?? right;
}

/** With no scope, the role is needed in every scope. */
function refusal(user: User, needed: Role, scope: Buffer | undefined, action: string): SiderError {
  const held = scope === undefined ? user.grants.everyScope : user.roleIn(scope);
  const where = scope === undefined ? 'every scope' : `scope ${quote(scope)}`;
  return new SiderError(
    'FORBIDDEN',
    `user ${quote(user.name)} needs ${needed} in ${where} to run ${action}, and has ${held ?? 'no role'} ${scope === undefined ? "in '*'" : 'there'}`,
  );
}
