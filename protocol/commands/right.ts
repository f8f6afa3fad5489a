/** What a user may do in a scope. Each role includes those before it. */
export const ROLES = ['read', 'write', 'admin'] as const;
export type Role = (typeof ROLES)[number];

/** What a user needs to run a command. server/access/authorize.ts checks it. */
export type Right =
  /** That role, in the request's scope. */
  | Role
  /** `admin` in every scope, because the command touches the whole server. */
  | 'server'
  /** `read`, if the request names a scope. Otherwise the handler lists only the scopes that the user may read. */
  | 'listing'
  /** The rights of the commands that it holds. */
  | 'parts'
  /** Only to be logged in. */
  | 'none';
