import { timingSafeEqual } from 'node:crypto';
import { BlockList } from 'node:net';
import { SiderError } from '../../protocol/errors.js';
import { setTimeout } from '../../runtime/real-timers.js';
import { isWithin, parseRanges } from './address-ranges.js';
import { digestOf, PasswordChecker } from './password-checker.js';
import type { PasswordHash } from './password-hash.js';
import { DEFAULT_USER, DEFAULT_USER_NAME, User } from './user.js';
import type { UserEntry } from './users-file.js';

export const MAX_PASSWORD_BYTES = 512;

/** With a users file, no refusal comes sooner. That slows guessing, and hides which names are users. */
const REFUSAL_MS = 200;

export interface AccessSettings {
  /** The single password, and during a rotation the one before it. */
  readonly passwords: readonly string[];
  /** Undefined if there is no users file. */
  readonly users: readonly UserEntry[] | undefined;
  readonly allowV1From: readonly string[];
}

/** What a client has logged in with. Its connection keeps them, so that a reload can check them again. */
export interface Credentials {
  readonly protocol: 'v1' | 'v2' | 'resp' | 'http';
  readonly host: string | undefined;
  /** These two have one character for each byte. */
  readonly user?: string | undefined;
  readonly password?: string | undefined;
}

/** The user, or the refusal. */
export type Login = User | SiderError;

export const NEEDS_PASSWORD = new SiderError(
  'AUTH_REQUIRED',
  'this server needs a password; give it in the URL, or as an option',
);
const NEEDS_USER = new SiderError(
  'AUTH_REQUIRED',
  'this server needs a user and a password; give them in the URL, as sider://user:password@host, or as options',
);
const WRONG_PASSWORD = new SiderError('AUTH_FAILED', 'the password is wrong');
const WRONG_USER = new SiderError('AUTH_FAILED', 'the user or the password is wrong');
const WRONG_WITHOUT_USER = new SiderError(
  'AUTH_FAILED',
  'no user was given, and this is not the password of the user "default"',
);
const NO_VERSION_1 = new SiderError(
  'AUTH_REQUIRED',
  'this server needs a password, which version 1 cannot give; see --allow-v1-from',
);

interface Account {
  readonly user: User;
  readonly hashes: readonly PasswordHash[];
}

/** Decides who may use the server, and as which user. */
export class Access {
  readonly #checker = new PasswordChecker();
  #digests: readonly Buffer[] = [];
  #accounts: ReadonlyMap<string, Account> | undefined = undefined;
  #version1Ranges = new BlockList();

  constructor(settings: AccessSettings) {
    this.update(settings);
  }

  get needsPassword(): boolean {
    return this.#digests.length > 0 || this.hasUsersFile;
  }

  get hasUsersFile(): boolean {
    return this.#accounts !== undefined;
  }

  /** Everyone who can log in. */
  get users(): User[] {
    const named = [...(this.#accounts?.values() ?? [])].map(({ user }) => user);
    const hasDefault = this.#digests.length > 0 || !this.hasUsersFile;
    return hasDefault ? [DEFAULT_USER, ...named.filter(({ name }) => name !== DEFAULT_USER_NAME)] : named;
  }

  update({ passwords, users, allowV1From }: AccessSettings): void {
    this.#version1Ranges = parseRanges('allowV1From', allowV1From);
    this.#digests = passwords.map(digestOf);
    this.#accounts =
      users &&
      new Map(
        users.map((entry) => [entry.name, { user: new User(entry.name, entry), hashes: entry.hashes }]),
      );
    this.#checker.retain(users?.flatMap(({ hashes }) => hashes) ?? []);
  }

  /** Answers at once if it can. The promise never rejects. */
  logIn(credentials: Credentials): Login | Promise<Login> {
    const { host, user, password } = credentials;
    const login = this.#check(credentials, `${host} ${user}`);
    if (login instanceof User || !this.hasUsersFile || password === undefined) return login;
    const earliest = new Promise((resolve) => setTimeout(resolve, REFUSAL_MS).unref());
    return Promise.resolve(login).then((result) =>
      result instanceof User ? result : earliest.then(() => result),
    );
  }

  /** Like `logIn`, for a client that is connected already. */
  recheck(credentials: Credentials): Login | Promise<Login> {
    return this.#check(credentials, undefined);
  }

  #check(credentials: Credentials, source: string | undefined): Login | Promise<Login> {
    const { protocol, host, user = DEFAULT_USER_NAME, password } = credentials;
    // The single password goes with any name, except on the RESP port, which follows Redis.
    const mayBeDefault = protocol !== 'resp' || user === DEFAULT_USER_NAME;
    if (!this.needsPassword) return mayBeDefault ? DEFAULT_USER : WRONG_PASSWORD;
    if (protocol === 'v1') return isWithin(this.#version1Ranges, host) ? DEFAULT_USER : NO_VERSION_1;
    if (password === undefined) return this.hasUsersFile ? NEEDS_USER : NEEDS_PASSWORD;

    const bytes = Buffer.from(password, 'latin1');
    const digest = digestOf(bytes);
    const account = this.#accounts?.get(user);
    const hashes = account?.hashes ?? [];
    if (hashes.some((hash) => this.#checker.recall(hash, digest))) return account!.user;
    const unknown = hashes.find((hash) => this.#checker.recall(hash, digest) === undefined);
    // The answer is then remembered. Asking again also takes account of a reload in between.
    if (unknown !== undefined)
      return this.#checker.check(unknown, bytes, source).then(
        () => this.#check(credentials, source),
        (busy: SiderError) => busy,
      );
    if (mayBeDefault && this.#digests.some((known) => timingSafeEqual(digest, known))) return DEFAULT_USER;
    if (!this.hasUsersFile) return WRONG_PASSWORD;
    return credentials.user === undefined ? WRONG_WITHOUT_USER : WRONG_USER;
  }
}
