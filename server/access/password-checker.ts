import { createHash, timingSafeEqual } from 'node:crypto';
import { SiderError } from '../../protocol/errors.js';
import { matchesHash, type PasswordHash } from './password-hash.js';

/** How many different passwords may wait from one source, and from all. */
export const MAX_CHECKS_PER_SOURCE = 32;
const MAX_CHECKS = 1024;
const MAX_REMEMBERED_FAILURES = 1024;

const BUSY = new SiderError('TOO_MANY_CLIENTS', 'too many passwords are waiting to be checked; try again');

/** Passwords are compared by digest, because a constant-time comparison needs inputs of equal length. */
export function digestOf(password: string | Buffer): Buffer {
  return createHash('sha256').update(password).digest();
}

/**
 * Checks passwords against slow hashes, as seldom as it can. Once it has seen the password of a hash, it answers for
 * that hash at once. Equal checks share one run. One hash is computed at a time, off the event loop, and the sources of
 * the checks take turns, so that a stream of wrong passwords delays each other source by one hash.
 */
export class PasswordChecker {
  /** By the text of a hash, the digest of its password. */
  readonly #known = new Map<string, Buffer>();
  /** These two are keyed by the hash and the digest. */
  readonly #failures = new Set<string>();
  readonly #pending = new Map<string, Promise<boolean>>();
  /** The next source to have a turn is the first. */
  readonly #queues = new Map<string, (() => Promise<void>)[]>();
  readonly #matches: typeof matchesHash;
  #isRunning = false;

  constructor(matches = matchesHash) {
    this.#matches = matches;
  }

  /** Returns undefined if the answer needs the slow hash. */
  recall({ text }: PasswordHash, digest: Buffer): boolean | undefined {
    const known = this.#known.get(text);
    if (known !== undefined) return timingSafeEqual(digest, known);
    return this.#failures.has(text + digest.toString('latin1')) ? false : undefined;
  }

  /** Rejects if too many checks wait. One with no source is the server's own, and is never refused. */
  check(hash: PasswordHash, password: Buffer, source?: string): Promise<boolean> {
    const digest = digestOf(password);
    const id = hash.text + digest.toString('latin1');
    const pending = this.#pending.get(id);
    if (pending !== undefined) return pending;
    const queue = this.#queues.get(source ?? '') ?? [];
    if (source !== undefined && (queue.length >= MAX_CHECKS_PER_SOURCE || this.#pending.size >= MAX_CHECKS))
      return Promise.reject(BUSY);
    const result = new Promise<boolean>((resolve, reject) =>
      queue.push(() => this.#compute(id, hash, password, digest).then(resolve, () => reject(BUSY))),
    );
    this.#pending.set(id, result);
    this.#queues.set(source ?? '', queue);
    if (!this.#isRunning) void this.#runQueues();
    return result;
  }

  /** Forgets the passwords of all other hashes. */
  retain(hashes: readonly PasswordHash[]): void {
    const texts = new Set(hashes.map(({ text }) => text));
    for (const text of this.#known.keys()) if (!texts.has(text)) this.#known.delete(text);
  }

  /** A `Map`'s iterator also visits what is added during the loop, so a source that is put back comes round again. */
  async #runQueues(): Promise<void> {
    this.#isRunning = true;
    for (const [source, queue] of this.#queues) {
      await queue.shift()!();
      this.#queues.delete(source);
      if (queue.length > 0) this.#queues.set(source, queue);
    }
    this.#isRunning = false;
  }

  async #compute(id: string, hash: PasswordHash, password: Buffer, digest: Buffer): Promise<boolean> {
    try {
      const isRight = this.recall(hash, digest) ?? (await this.#matches(password, hash));
      if (this.#failures.size === MAX_REMEMBERED_FAILURES) this.#failures.clear();
      if (isRight) this.#known.set(hash.text, digest);
      else this.#failures.add(id);
      return isRight;
    } finally {
      this.#pending.delete(id);
    }
  }
}
