// The subcommands of ACL that only read. Users are changed in their file.
import { ROLES } from '../../../protocol/commands/right.js';
import { optionAt, textAt, unknownSubcommand } from '../../../protocol/redis/args.js';
import { wrongArity } from '../../../protocol/redis/errors.js';
import { type Item, MapItem } from '../../../protocol/wire/items.js';
import type { Request } from '../../../protocol/wire/request.js';
import type { Access } from '../../access/access.js';
import type { User } from '../../access/user.js';
import { formatGrants } from '../../access/users-file.js';

const ARITIES = new Map([
  ['whoami', 2],
  ['users', 2],
  ['getuser', 3],
]);
const CATEGORIES = { read: '+@read', write: '+@read +@write', admin: '+@all' };

/** Redis's own fields come first, because clients read them by position. No hash of a password is shown. */
function describe({ grants }: User): Item {
  const held = [grants.everyScope, ...grants.byScope.values()];
  const highest = ROLES.findLast((role) => held.includes(role));
  return new MapItem([
    ['flags', ['on']],
    ['passwords', []],
    ['commands', highest === undefined ? '-@all' : CATEGORIES[highest]],
    ['keys', '~*'],
    ['channels', '&*'],
    ['selectors', []],
    ['scopes', formatGrants(grants)],
  ]);
}

export function acl(args: Request, user: User, access: Access): Item {
  const subcommand = optionAt(args, 1);
  if (!ARITIES.has(subcommand)) throw unknownSubcommand(args, 'WHOAMI, USERS and GETUSER');
  if (args.fieldCount !== ARITIES.get(subcommand)) throw wrongArity(`acl|${subcommand}`);
  if (subcommand === 'whoami') return user.name;
  if (subcommand === 'users') return access.users.map(({ name }) => name);
  const found = access.users.find(({ name }) => name === textAt(args, 2));
  return found === undefined ? null : describe(found);
}
