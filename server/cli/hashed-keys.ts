// The HTTP middleware stores a key that may be a credential as `limiter:hash`. An operator gives `limiter:key`,
// and nothing on the server says which form the limiter uses, so a command looks for both.
import type { SiderClient } from '../../clients/typescript/src/index.js';
import type { Command } from '../../protocol/commands/declaration.js';
import {
  CLEAR,
  LIMIT_BLOCK,
  LIMIT_LIFT,
  LIMIT_OVERRIDE,
  LIMIT_PEEK,
  LIMIT_REFUND,
  LIMIT_RESET,
  LIMIT_SHADOW,
  LIMIT_SHOW,
  LIMIT_TAKE,
} from '../../protocol/commands/index.js';
import { badArgument } from '../../protocol/errors.js';
import { quote } from '../../protocol/quote.js';
import { hashedFormsOf, isWholeLimiter } from '../../protocol/rules/limit/key-forms.js';
import type { Invocation } from './invocation.js';
import { entryExists, isOnlyBlock } from './lookups.js';

/** The server applies an override to every form by itself. */
const ON_ONE_FORM: readonly Command[] = [
  LIMIT_TAKE,
  LIMIT_SHADOW,
  LIMIT_PEEK,
  LIMIT_REFUND,
  LIMIT_SHOW,
  LIMIT_OVERRIDE,
  LIMIT_LIFT,
];
const ON_EVERY_FORM: readonly Command[] = [LIMIT_BLOCK, LIMIT_RESET, CLEAR];
const CREATING: readonly Command[] = [LIMIT_BLOCK, LIMIT_TAKE, LIMIT_SHADOW, LIMIT_OVERRIDE];

export interface ResolvedKey {
  /** The command whose reply the user sees. */
  readonly main: Invocation;
  /** The same command for the key's other forms. */
  readonly others: readonly Invocation[];
  /** Whether the key was looked for, and has no entry in any form. */
  readonly isAbsent: boolean;
  readonly note?: string | undefined;
}

export interface KeyOptions {
  /** The user has said that the key is stored as a hash, so it is never sent in clear. */
  readonly isHashed: boolean;
  /** A form that has no entry now may have one by the time that the command runs. */
  readonly mayAppear?: boolean;
}

export async function resolveKey(
  given: Invocation,
  client: SiderClient,
  { isHashed, mayAppear = false }: KeyOptions,
): Promise<ResolvedKey> {
  const { command, args } = given;
  const unchanged = { main: given, others: [], isAbsent: false };
  if (!ON_ONE_FORM.includes(command) && !ON_EVERY_FORM.includes(command)) return unchanged;
  const [scope, key, ...rest] = args as [Buffer, Buffer, ...Invocation['args']];
  if (isWholeLimiter(key) && [LIMIT_SHOW, LIMIT_OVERRIDE, LIMIT_LIFT].includes(command)) return unchanged;
  const hashed = hashedFormsOf(key);
  if (hashed.length === 0 && isHashed && command !== CLEAR)
    throw badArgument("with --hashed, write the key as limiter:key in UTF-8, after its rule's name");
  if (hashed.length === 0 && ON_ONE_FORM.includes(command) && command !== LIMIT_OVERRIDE) return unchanged;

  const forms = isHashed && hashed.length > 0 ? hashed : [key, ...hashed];
  const exists = await Promise.all(forms.map((form) => entryExists(client, scope, form)));
  const isAbsent = exists.every((found) => found === false);
  const on = (form: Buffer, what = command): Invocation => ({ command: what, args: [scope, form, ...rest] });
  if (command === CLEAR) {
    // A reset removes only a limit, so an unrelated entry is safe.
    const stored = forms.filter((form, at) => form !== key && (mayAppear || exists[at]));
    return { main: on(forms[0]!), others: stored.map((form) => on(form, LIMIT_RESET)), isAbsent };
  }
  let main = forms[exists.indexOf(true)] ?? forms[0]!;
  // Blocking an idle key makes every form, so a form with only a block does not show that the limiter hashes.
  if (main !== forms[0] && CREATING.includes(command) && (await isOnlyBlock(client, scope, main)))
    main = forms[0]!;
  const others = ON_ONE_FORM.includes(command) ? [] : hashed.filter((form) => form !== main);
  const note = main === key || isAbsent ? undefined : `this key is stored as a hash, in ${quote(main)}`;
  return { main: on(main), others: others.map((form) => on(form)), isAbsent, note };
}
