// The users file has a line for each user: the name, the roles, and the hashes of one or two passwords.
//
//   alice  shop=write  "eu shop"=read  *=read  $scrypt$ln=15,r=8,p=1$...
//
// An error never quotes a word that it does not understand, since that may be a password in clear.
import { type Role, ROLES } from '../../protocol/commands/right.js';
import { badArgument, messageOf } from '../../protocol/errors.js';
import { printable, quote } from '../../protocol/quote.js';
import { parsePasswordHash, type PasswordHash } from './password-hash.js';
import { type Grants, MAX_GRANTED_SCOPE_BYTES } from './user.js';

export const MAX_USERS = 10_000;
export const MAX_PASSWORDS = 2;
/** Stands for every scope. A scope of this name is written in quotes. */
export const EVERY_SCOPE = '*';

const USER_NAME = /^\w[\w.@+-]{0,63}$/;
const BARE_SCOPE = /^[^\s"'=#$*\p{C}\p{Pi}\p{Pf}]+$/u;
/** A word runs to the next space that is not in quotes. A `#` at its start begins a comment. */
const WORD = /#.*|(?:"(?:[^"\\]|\\.)*"|\S)+/g;

export interface UserEntry extends Grants {
  readonly name: string;
  /** The newest comes first. */
  readonly hashes: readonly PasswordHash[];
}

export interface UserLine extends UserEntry {
  /** Counts from 1. */
  readonly line: number;
}

export function checkUserName(name: string): string {
  if (USER_NAME.test(name)) return name;
  throw badArgument(
    "a user's name has 1 to 64 letters, digits and _.@+- and does not start with one of .@+-",
  );
}

export function parseRole(text: string): Role | undefined {
  return ROLES.find((role) => role === text.toLowerCase());
}

/** Returns the scope with one character for each byte. */
export function checkGrantedScope(text: string): string {
  const scope = Buffer.from(text).toString('latin1');
  if (scope.length <= MAX_GRANTED_SCOPE_BYTES) return scope;
  throw badArgument(`a scope in which a user has a role has at most ${MAX_GRANTED_SCOPE_BYTES} bytes`);
}

function parseScope(text: string, position: number): string {
  if (BARE_SCOPE.test(text)) return checkGrantedScope(text);
  let quoted: unknown;
  try {
    quoted = JSON.parse(text);
  } catch {
    // It is reported below.
  }
  if (typeof quoted === 'string') return checkGrantedScope(quoted);
  throw badArgument(
    `word ${position} has a scope that needs straight double quotes, as in "eu shop"=read; * alone is every scope, and is no pattern`,
  );
}

function parseUser([name = '', ...words]: readonly string[]): UserEntry {
  checkUserName(name);
  const [byScope, hashes] = [new Map<string, Role>(), [] as PasswordHash[]];
  let everyScope: Role | undefined;
  for (const [at, word] of words.entries()) {
    const position = at + 2;
    if (word.startsWith('$')) {
      const hash = parsePasswordHash(word);
      if (hash === undefined) throw badArgument(`word ${position} is not a whole hash from "sider user add"`);
      hashes.push(hash);
      continue;
    }
    const [, scopeText, roleText = ''] = /^(.+)=([^=]*)$/.exec(word) ?? [];
    if (scopeText === undefined)
      throw badArgument(
        `word ${position} is neither like shop=write, with no spaces, nor a hash from "sider user add"`,
      );
    const role = parseRole(roleText);
    if (role === undefined)
      throw badArgument(`word ${position} must end in one of the roles ${ROLES.join(', ')}`);
    const scope = scopeText === EVERY_SCOPE ? undefined : parseScope(scopeText, position);
    if ((scope === undefined ? everyScope : byScope.get(scope)) !== undefined)
      throw badArgument(`word ${position} gives a second role in the same scope`);
    if (scope === undefined) everyScope = role;
    else byScope.set(scope, role);
  }
  if (hashes.length === 0 || hashes.length > MAX_PASSWORDS)
    throw badArgument(
      `a user has 1 or ${MAX_PASSWORDS} password hashes, not ${hashes.length}; "sider user add" makes one`,
    );
  return { name, everyScope, byScope, hashes };
}

export function linesOfUsersFile(text: string): string[] {
  return text.split(/\r\n|\r|\n/);
}

/** Throws at the first bad line, and names it. */
export function parseUsersFile(text: string, path: string): UserLine[] {
  const users = new Map<string, UserLine>();
  for (const [at, line] of linesOfUsersFile(text).entries()) {
    const words = (line.match(WORD) ?? []).filter((word) => !word.startsWith('#'));
    if (words.length === 0) continue;
    try {
      const user = parseUser(words);
      const earlier = users.get(user.name);
      if (earlier !== undefined)
        throw badArgument(`the user ${quote(user.name)} is on line ${earlier.line} too`);
      if (users.size === MAX_USERS) throw badArgument(`there are at most ${MAX_USERS} users`);
      users.set(user.name, { ...user, line: at + 1 });
    } catch (error) {
      throw badArgument(`${printable(path)} line ${at + 1}: ${messageOf(error)}`);
    }
  }
  return [...users.values()];
}

/** Returns the roles as the file has them, such as `shop=write`. */
export function formatGrants({ everyScope, byScope }: Grants): string[] {
  const named = [...byScope].map(([scope, role]) => {
    const text = Buffer.from(scope, 'latin1').toString();
    const escaped = JSON.stringify(text).replace(/[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu, unicodeEscape);
    return `${BARE_SCOPE.test(text) ? text : escaped}=${role}`;
  });
  return everyScope === undefined ? named : [`${EVERY_SCOPE}=${everyScope}`, ...named];
}

function unicodeEscape(character: string): string {
  return `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
}

/** The comment at the end of `oldLine` is kept. */
export function formatUser(user: UserEntry, oldLine = ''): string {
  const comment = (oldLine.match(WORD) ?? []).filter((word) => word.startsWith('#'));
  return [user.name, ...formatGrants(user), ...user.hashes.map(({ text }) => text), ...comment].join(' ');
}
