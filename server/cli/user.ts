// Runs `sider user add`, `list` and `remove`, which work on a users file and need no server.
import { type Role, ROLES } from '../../protocol/commands/right.js';
import { badArgument } from '../../protocol/errors.js';
import { quote } from '../../protocol/quote.js';
import { hashPassword, matchesHash, type PasswordHash } from '../access/password-hash.js';
import {
  checkGrantedScope,
  checkUserName,
  EVERY_SCOPE,
  formatGrants,
  formatUser,
  linesOfUsersFile,
  MAX_PASSWORDS,
  MAX_USERS,
  parseRole,
  parseUsersFile,
  type UserEntry,
} from '../access/users-file.js';
import { parsePassword } from '../config/settings.js';
import { readPasswordFile, readTextFile } from '../config/text-file.js';
import type { Arguments } from './arguments.js';
import { editFile } from './edit-file.js';
import { EXIT } from './exit-codes.js';
import { withFileErrors } from './file-errors.js';
import { type Flags, lookUp } from './flags.js';
import { passwordNote } from './password-note.js';
import { expandPath } from './paths.js';
import type { Printer } from './printer.js';

const FLAGS_BY_VERB = new Map([
  ['add', ['scope', 'role', 'password-file', 'keep-password']],
  ['remove', ['scope']],
  ['list', []],
]);

/** Returns the user's new entry, or undefined to remove the user. */
type Edit = (
  old: UserEntry | undefined,
  fileExists: boolean,
) => Promise<UserEntry | undefined> | UserEntry | undefined;

function withRole(user: UserEntry, scope: string, role: Role | undefined): UserEntry {
  if (scope === EVERY_SCOPE) return { ...user, everyScope: role };
  const byScope = new Map(user.byScope);
  if (role === undefined) byScope.delete(checkGrantedScope(scope));
  else byScope.set(checkGrantedScope(scope), role);
  return { ...user, byScope };
}

/** A password that the user has already keeps its hash. */
async function withPassword(user: UserEntry, password: string, keepsOld: boolean): Promise<UserEntry> {
  const bytes = Buffer.from(password);
  let hash: PasswordHash | undefined;
  for (const old of user.hashes) if (await matchesHash(bytes, old)) hash = old;
  const others = keepsOld ? user.hashes.filter((old) => old !== hash) : [];
  return { ...user, hashes: [hash ?? (await hashPassword(bytes)), ...others].slice(0, MAX_PASSWORDS) };
}

/** Only flags count here. SIDER_PASSWORD_FILE holds the password of whoever runs the command. */
function addition(name: string, flags: Flags, printer: Printer): Edit {
  const { scope, role: roleText, 'password-file': path } = flags as Partial<Record<string, string>>;
  const role = roleText === undefined ? undefined : parseRole(roleText);
  if (roleText !== undefined && role === undefined)
    throw badArgument(`--role must be one of ${ROLES.join(', ')}, not ${quote(roleText)}`);
  if ((scope === undefined) !== (role === undefined)) throw badArgument('--scope and --role go together');
  if (path === undefined && (role === undefined || flags['keep-password'] === true))
    throw badArgument(
      `give --password-file${role === undefined ? ', or --scope and --role' : ' with --keep-password'}`,
    );
  const password =
    path === undefined
      ? undefined
      : parsePassword(
          'the password in --password-file',
          readPasswordFile('--password-file', expandPath(path)),
        );
  if (password !== undefined) printer.note(passwordNote('--password-file', password));
  if (scope !== EVERY_SCOPE && /[*,]/.test(scope ?? ''))
    printer.note(`${quote(scope!)} is taken as the name of one scope; '*' alone is every scope`);

  return (old, fileExists) => {
    if (old === undefined && (password === undefined || role === undefined))
      throw badArgument(
        `${fileExists ? '' : 'the file of users does not exist, so '}${quote(name)} is a new user, and needs --scope, --role and --password-file`,
      );
    const base = old ?? { name, everyScope: undefined, byScope: new Map(), hashes: [] };
    const user = scope === undefined ? base : withRole(base, scope, role);
    return password === undefined ? user : withPassword(user, password, flags['keep-password'] === true);
  };
}

function removal(name: string, scope: string | undefined): Edit {
  return (old) => {
    if (old === undefined)
      throw badArgument(`there is no user ${quote(name)}; user list shows those that there are`);
    if (scope === undefined) return undefined;
    const user = withRole(old, scope, undefined);
    if (formatGrants(user).length === formatGrants(old).length)
      throw badArgument(`${quote(name)} has no role of its own in scope ${quote(scope)}`);
    return user;
  };
}

/** Every other line stays as it is. */
async function editUser(path: string, name: string, edit: Edit): Promise<UserEntry | undefined> {
  let user: UserEntry | undefined;
  await editFile(path, async (exists) => {
    const text = exists ? readTextFile('--users', path) : '';
    const users = parseUsersFile(text, path);
    const old = users.find((each) => each.name === name);
    if (old === undefined && users.length === MAX_USERS)
      throw badArgument(`there are at most ${MAX_USERS} users`);
    user = await edit(old, exists);
    const lines = linesOfUsersFile(text);
    if (lines.at(-1) === '') lines.pop();
    const at = old === undefined ? lines.length : old.line - 1;
    lines.splice(at, 1, ...(user === undefined ? [] : [formatUser(user, lines[at])]));
    const end = text.includes('\r\n') ? '\r\n' : '\n';
    return lines.map((line) => line + end).join('');
  });
  return user;
}

function printUser(user: UserEntry, printer: Printer): void {
  const { name, everyScope = null, byScope, hashes } = user;
  const scopes = Object.fromEntries(
    [...byScope].map(([scope, role]) => [Buffer.from(scope, 'latin1').toString(), role]),
  );
  const line = [
    name,
    ...formatGrants(user),
    ...(hashes.length > 1 ? [`(${hashes.length} passwords)`] : []),
  ].join(' ');
  printer.record({ name, everyScope, scopes, passwords: hashes.length }, line);
}

export async function user(
  { words: [, verb = '', ...names], flags, repeated }: Arguments,
  printer: Printer,
): Promise<number> {
  const allowed: readonly string[] | undefined = FLAGS_BY_VERB.get(verb);
  if (allowed === undefined || names.length !== (verb === 'list' ? 0 : 1))
    throw badArgument('use one of: user add <name>; user list; user remove <name>');
  const misplaced = FLAGS_BY_VERB.get('add')!.find((flag) => flag in flags && !allowed.includes(flag));
  if (misplaced !== undefined) throw badArgument(`user ${verb} takes no --${misplaced}`);
  if (repeated.length > 0)
    throw badArgument(`--${repeated[0]} is given twice; run the command once for each`);
  const [spelling, given] = lookUp(flags, 'users');
  if (!given) throw badArgument('name the file of users with --users');
  const path = expandPath(given);

  if (verb === 'list') {
    for (const each of parseUsersFile(readTextFile(spelling, path), path)) printUser(each, printer);
    return EXIT.done;
  }
  const name = checkUserName(names[0]!);
  const edit =
    verb === 'add' ? addition(name, flags, printer) : removal(name, flags.scope as string | undefined);
  const result = await withFileErrors(`change ${path}`, () => editUser(path, name, edit));
  if (result === undefined) printer.record({ name, removed: true }, `${name} is removed`);
  else printUser(result, printer);
  if (process.stderr.isTTY) printer.note('a running server reads the file again on SIGHUP');
  return EXIT.done;
}
