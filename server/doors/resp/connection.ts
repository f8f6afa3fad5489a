import type { Command } from '../../../protocol/commands/declaration.js';
import { BATCH } from '../../../protocol/commands/index.js';
import { SiderError } from '../../../protocol/errors.js';
import { textAt } from '../../../protocol/redis/args.js';
import {
  checkArity,
  protocolError,
  RedisError,
  redisError,
  unknownRedisCommand,
} from '../../../protocol/redis/errors.js';
import { CommandSplitter } from '../../../protocol/redis/resp/command-splitter.js';
import { HTTP_REQUEST } from '../../../protocol/redis/resp/inline.js';
import { REDIS } from '../../../protocol/redis/table.js';
import { NO_BYTES } from '../../../protocol/wire/bytes.js';
import { type Item, SimpleString } from '../../../protocol/wire/items.js';
import { labelAt } from '../../../protocol/wire/labels.js';
import { Request, SCOPE_SLOT } from '../../../protocol/wire/request.js';
import { MAX_LABEL_BYTES, maxContentBytes } from '../../../protocol/wire/size-bounds.js';
import { UNAUTHENTICATED_CONTENT_BYTES } from '../access.js';
import { Connection, type ConnectionOptions } from '../connection.js';
import type { Peer } from '../peer.js';
import { httpRefusal } from '../sider/strangers.js';
import { Identity, NO_AUTH } from './identity.js';
import { OWN_COMMANDS, type OwnCommand } from './own-commands.js';
import { type RepliesListener, REPLY, RespReplies } from './replies.js';
import { maxCommandBytes, Transaction } from './transaction.js';

/** Enough for HELLO with the longest name and password. */
const UNAUTHENTICATED_BYTES = 2 * UNAUTHENTICATED_CONTENT_BYTES;
/**
 * Input is read this far ahead of what can run. Some clients write a whole pipeline before they read a reply, and the
 * close of one that is blocked comes behind all that it has sent.
 */
const READ_AHEAD_BYTES = 256 * 1024 * 1024;

/** The keys of this many commands are prefetched at a time. */
const LOOKAHEAD = 64;

const QUEUED = new SimpleString('QUEUED');
const EXEC_ABORT = new RedisError(
  'BAD_ARGUMENT',
  'EXECABORT Transaction discarded because of previous errors.',
);
const SUBSCRIBING = [REDIS.subscribe, REDIS.unsubscribe, REDIS.psubscribe, REDIS.punsubscribe];
const WHILE_SUBSCRIBED = [...SUBSCRIBING, REDIS.ping, REDIS.quit, REDIS.reset];
const BEFORE_PASSWORD = [REDIS.auth, REDIS.hello, REDIS.quit, REDIS.reset];

/** Clients send names in one case or the other, and those are found as they are. */
const BY_NAME = new Map<string, Command | OwnCommand>(
  [...OWN_COMMANDS, ...Object.entries(REDIS)].flatMap(([name, command]) => [
    [name, command],
    [name.toUpperCase(), command],
  ]),
);

/** A connection that speaks RESP. */
export class RespConnection extends Connection implements RepliesListener {
  protected readonly input = new CommandSplitter();
  protected readonly session: RespReplies = new RespReplies(this.output, this);
  readonly #identity = new Identity(this.peer, this.options);
  /** For Sider's own commands, and those that the door makes. */
  readonly #own = new Request();
  #scope = NO_BYTES;
  #transaction: Transaction | undefined = undefined;
  #subscriptions = 0;
  /** The command whose reply must come before the next one runs, and what to do with that. */
  #awaited: { readonly blocks: boolean; readonly then?: (reply: Item) => void } | undefined = undefined;
  #isRunning = false;

  constructor(peer: Peer, options: ConnectionOptions) {
    super(peer, options);
    this.#setBounds();
  }

  override get bufferedBytes(): number {
    return super.bufferedBytes + (this.#transaction?.bytes ?? 0);
  }

  protected override get isMidRequest(): boolean {
    return super.isMidRequest && this.#awaited === undefined;
  }

  protected override get readsAhead(): boolean {
    return !this.isEngineBusy && this.input.unreadBytes < READ_AHEAD_BYTES;
  }

  onUnstored(replies: Buffer, error: SiderError): void {
    this.session.withdraw(replies, error);
  }

  override onSent(): void {
    this.session.onSent();
    super.onSent();
  }

  onAwaited(reply: Item): void {
    this.#awaited?.then?.(reply);
    this.#awaited = undefined;
    if (!this.#isRunning) this.serveSoon();
  }

  protected runRequests(): boolean {
    this.#isRunning = true;
    try {
      for (let ran = 0; this.mayGoOn;) {
        if (this.#awaited?.blocks && !this.readsAhead)
          throw protocolError(`over ${READ_AHEAD_BYTES} bytes were sent behind a blocked command`);
        if (this.#awaited !== undefined) return this.#awaited.blocks;
        if (!this.input.next()) return true;
        // Only after a whole command, so that a large one is not skimmed again for each of its chunks.
        if (ran++ % LOOKAHEAD === 0 && this.input.unreadBytes > 0)
          this.options.engine.prefetch(this.input.upcoming(this.#scope));
        this.#take(this.input.request);
      }
      return false;
    } finally {
      this.#isRunning = false;
      this.#own.release();
    }
  }

  protected refuse(error: SiderError): string {
    const isPremature = error.code === 'BAD_LENGTH' && !this.#identity.isAuthenticated;
    if (error === HTTP_REQUEST) this.output.next().rawText(httpRefusal(error.message));
    else this.session.error(REPLY.plain, isPremature ? NO_AUTH : error);
    return error.message;
  }

  #take(words: Request): void {
    const refused = this.isAdmitted ? undefined : this.options.clients.refusal(this.peer, false);
    if (refused !== undefined) throw refused;
    try {
      this.#run(this.#decode(words));
    } catch (error) {
      if (!(error instanceof SiderError)) throw error;
      if (this.#identity.isLockedOut) throw error;
      if (this.#transaction !== undefined) this.#transaction.isSpoilt = true;
      this.#reply(error);
    }
    if (this.isAdmitted !== this.#identity.isAuthenticated)
      this.#setBounds((this.isAdmitted = !this.isAdmitted));
    // Those before the password do not count, or they would put off the deadline for it.
    if (this.isAdmitted) this.peer.requests++;
  }

  #setBounds(isTrusted = this.#identity.isAuthenticated): void {
    const { sizeBounds } = this.options;
    this.input.maxArgBytes = isTrusted ? maxContentBytes(sizeBounds.maxValueSize) : UNAUTHENTICATED_BYTES;
    this.input.maxCommandBytes = isTrusted ? maxCommandBytes(sizeBounds) : UNAUTHENTICATED_BYTES;
  }

  #decode(words: Request): Request {
    const name = labelAt(
      words.bytes,
      words.start(0),
      Math.min(words.end(0), words.start(0) + MAX_LABEL_BYTES),
    );
    let command = BY_NAME.get(name) ?? BY_NAME.get(name.toLowerCase());
    if (!this.#identity.isAuthenticated && !BEFORE_PASSWORD.includes(command as Command)) throw NO_AUTH;
    if (command === undefined) throw unknownRedisCommand(name);
    if (command === REDIS.get && (words.fieldCount === 3 || words.fieldCount === 4))
      command = OWN_COMMANDS.get('get')!;
    let request = words;
    if (typeof command === 'function') {
      command(words, (request = this.#own), this.peer.id);
    } else {
      words.setCommand(command, words.fieldCount);
      checkArity(words);
      words.connectionScope = this.#transaction?.scope ?? this.#scope;
      words.setRange(SCOPE_SLOT, 0, words.connectionScope.length);
    }
    if (this.input.size > this.smallestLimit && this.#identity.isAuthenticated)
      request.checkSizes(this.options.sizeBounds);
    return request;
  }

  #run(request: Request): void {
    const { command } = request;
    const { redis } = command;
    if (this.#subscriptions > 0 && this.#identity.version === 2) {
      if (command === REDIS.ping)
        return this.#reply(['pong', request.has(1) ? Buffer.from(request.range(1)) : '']);
      if (!WHILE_SUBSCRIBED.includes(command)) {
        throw redisError(
          `Can't execute '${command.name}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context`,
        );
      }
    }
    if (redis?.isConnectionCommand) return this.#runForSession(request);
    if (this.#transaction !== undefined) return this.#queue(request, this.#transaction);
    if (redis === undefined ? command.waitSlot >= 0 : redis.blocks) this.#awaited = { blocks: true };
    this.#execute(request, REPLY.plain);
  }

  #runForSession(words: Request): void {
    const transaction = this.#transaction;
    switch (words.command) {
      case REDIS.quit:
        return this.close(() => this.session.ok(REPLY.plain));
      case REDIS.reset:
        return this.#reset(words);
      case REDIS.select:
        return this.#select(words);
      case REDIS.multi:
        this.#transaction ??= new Transaction(this.#scope);
        return this.#reply(transaction === undefined || redisError('MULTI calls can not be nested'));
      case REDIS.exec:
      case REDIS.discard:
        if (transaction === undefined) throw redisError(`${words.command.name.toUpperCase()} without MULTI`);
        return this.#conclude(transaction, words.command === REDIS.exec);
      case REDIS.watch:
        return transaction === undefined
          ? this.#execute(words, REPLY.plain)
          : this.#reply(redisError('WATCH inside MULTI is not allowed'));
      case REDIS.unwatch:
        return transaction === undefined
          ? this.#execute(words, REPLY.plain)
          : this.#queue(words, transaction);
    }
    if (transaction !== undefined) throw redisError('Command not allowed inside a transaction');
    if (SUBSCRIBING.includes(words.command)) return this.#subscribe(words);
    this.#reply(this.#identity[words.command.name as 'auth' | 'hello' | 'client'](words));
  }

  #queue(request: Request, transaction: Transaction): void {
    transaction.add(request, this.options.sizeBounds);
    this.#reply(QUEUED);
  }

  #conclude({ parts, scope, isSpoilt }: Transaction, runs: boolean): void {
    this.#transaction = undefined;
    if (!runs || isSpoilt) {
      this.#unwatch();
      return this.#reply(runs ? EXEC_ABORT : true);
    }
    const batch = new Request();
    batch.setCommand(BATCH, 0);
    batch.parts = parts;
    if (scope !== this.#scope)
      this.#awaited = { blocks: false, then: (reply) => Array.isArray(reply) && (this.#scope = scope) };
    this.#execute(batch, REPLY.plain);
  }

  #select(words: Request): void {
    const name = words.range(1);
    const { maxScopeSize } = this.options.sizeBounds;
    if (name.length > maxScopeSize)
      throw new SiderError(
        'TOO_LARGE',
        `the scope is ${name.length} bytes, over the server's limit of ${maxScopeSize} (--max-scope-size)`,
      );
    const scope = textAt(words, 1) === '0' ? NO_BYTES : Buffer.from(name);
    if (this.#transaction === undefined) {
      this.#scope = scope;
      return this.#reply(true);
    }
    this.#queue(words, this.#transaction);
    this.#transaction.scope = scope;
  }

  #subscribe(words: Request): void {
    const then = (notices: Item): void => {
      if (Array.isArray(notices)) this.#subscriptions = (notices as number[][]).at(-1)![2]!;
    };
    this.#awaited = { blocks: false, then };
    this.#execute(words, REPLY.notices);
  }

  #reset(words: Request): void {
    [this.#transaction, this.#scope, this.#subscriptions] = [undefined, NO_BYTES, 0];
    this.#identity.reset();
    this.#unwatch();
    this.#execute(words, REPLY.plain);
    this.options.engine.inOrder(this.session, () => (this.session.version = 2));
  }

  #unwatch(): void {
    this.#own.setCommand(REDIS.unwatch, 0);
    this.#execute(this.#own, REPLY.unsent);
  }

  #execute(request: Request, form: number): void {
    request.id =
      form | (request.command.writes ? REPLY.ofWrite : 0) | (this.#awaited === undefined ? 0 : REPLY.awaited);
    if (!this.options.engine.execute(request, this.session)) this.isEngineBusy = true;
  }

  #reply(item: Item): void {
    const { session } = this;
    const { version } = this.#identity;
    const mayGoOn = this.options.engine.inOrder(session, () => {
      session.version = version;
      session.item(REPLY.plain, item);
    });
    if (!mayGoOn) this.isEngineBusy = true;
  }
}
