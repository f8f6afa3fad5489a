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
import { CommandSplitter, OverLimit } from '../../../protocol/redis/resp/command-splitter.js';
import { HTTP_REQUEST } from '../../../protocol/redis/resp/inline.js';
import { REDIS } from '../../../protocol/redis/table.js';
import { NO_BYTES } from '../../../protocol/wire/bytes.js';
import { type Item, SimpleString } from '../../../protocol/wire/items.js';
import { labelAt } from '../../../protocol/wire/labels.js';
import { Request, SCOPE_SLOT } from '../../../protocol/wire/request.js';
import { MAX_LABEL_BYTES, maxContentBytes } from '../../../protocol/wire/size-bounds.js';
import type { Login } from '../../access/access.js';
import { authorize } from '../../access/authorize.js';
import { httpBadRequest } from '../transport/bad-request.js';
import type { ClientInfo } from '../transport/client-info.js';
import {
  type ConnectionOptions,
  DoorConnection,
  UNAUTHENTICATED_CONTENT_BYTES,
} from '../transport/connection.js';
import { acl } from './acl.js';
import { Handshake, NO_AUTH } from './handshake.js';
import { type RepliesListener, REPLY, RespReplies } from './replies.js';
import { type CommandParser, SIDER_COMMANDS } from './sider-commands.js';
import { maxCommandBytes, Transaction } from './transaction.js';

/** This fits a HELLO with the longest name and password. */
const UNAUTHENTICATED_BYTES = 2 * UNAUTHENTICATED_CONTENT_BYTES;
/**
 * Input is read this far ahead of what can run. Some clients write a whole pipeline before they read a reply,
 * and a blocked client's disconnect is seen only after all that it has sent is read.
 */
const READ_AHEAD_BYTES = 256 * 1024 * 1024;

/** The keys of this many commands are prefetched at a time. */
const PREFETCH_COMMANDS = 64;

const QUEUED = new SimpleString('QUEUED');
const EXEC_ABORT = new RedisError(
  'BAD_ARGUMENT',
  'EXECABORT Transaction discarded because of previous errors.',
);
const SUBSCRIBING = [REDIS.subscribe, REDIS.unsubscribe, REDIS.psubscribe, REDIS.punsubscribe];
const WHILE_SUBSCRIBED = [...SUBSCRIBING, REDIS.ping, REDIS.quit, REDIS.reset];
const BEFORE_AUTH = [REDIS.auth, REDIS.hello, REDIS.quit, REDIS.reset];

/** Clients send names in all lower or all upper case, so both are found without converting them. */
const BY_NAME = new Map<string, Command | CommandParser>(
  [...SIDER_COMMANDS, ...Object.entries(REDIS)].flatMap(([name, command]) => [
    [name, command],
    [name.toUpperCase(), command],
  ]),
);

/** A connection that speaks RESP. */
export class RespConnection extends DoorConnection implements RepliesListener {
  protected readonly input = new CommandSplitter();
  protected readonly session: RespReplies = new RespReplies(this.output, this);
  readonly #handshake = new Handshake(this.client, this.options);
  /** This request is reused for Sider's own commands, and for the commands that the door itself issues. */
  readonly #request = new Request();
  #scope = NO_BYTES;
  #transaction: Transaction | undefined = undefined;
  #subscriptions = 0;
  /**
   * This is set while a command's reply must arrive before the next command runs. `then` receives that reply.
   */
  #awaited: { readonly blocks: boolean; readonly then?: (reply: Item) => void } | undefined = undefined;
  #isRunning = false;

  constructor(client: ClientInfo, options: ConnectionOptions) {
    super(client, options);
    this.#setBounds();
  }

  override get bufferedBytes(): number {
    return (
      super.bufferedBytes + this.session.writeOffsets.bufferedBytes + (this.#transaction?.bufferedBytes ?? 0)
    );
  }

  override get heapBytes(): number {
    return super.heapBytes + (this.#transaction?.heapBytes ?? 0);
  }

  protected override get isMidRequest(): boolean {
    return super.isMidRequest && this.#awaited === undefined;
  }

  protected override get readsAhead(): boolean {
    return !this.isEngineBusy && !this.isLoggingIn && this.input.unreadBytes < READ_AHEAD_BYTES;
  }

  override trim(): void {
    super.trim();
    this.session.writeOffsets.trim();
  }

  onCommitFailed(replies: Buffer, error: SiderError, offset: number): void {
    this.session.failWrites(replies, error, offset);
  }

  override onSent(): void {
    this.session.onSent();
    super.onSent();
  }

  onAwaitedReply(reply: Item): void {
    this.#awaited?.then?.(reply);
    this.#awaited = undefined;
    if (!this.#isRunning) this.serveSoon();
  }

  protected runRequests(): boolean {
    this.#isRunning = true;
    try {
      for (let ran = 0; this.canRunNext;) {
        if (this.#awaited?.blocks && !this.readsAhead)
          throw protocolError(`over ${READ_AHEAD_BYTES} bytes were sent behind a blocked command`);
        if (this.#awaited !== undefined) return this.#awaited.blocks;
        if (!this.input.next()) return true;
        // Prefetching follows a complete command, so that a large one is not scanned again for each chunk.
        if (ran++ % PREFETCH_COMMANDS === 0 && this.input.unreadBytes > 0)
          this.options.engine.prefetch(this.input.upcoming(this.#scope));
        this.#handle(this.input.request);
      }
      return false;
    } finally {
      this.#isRunning = false;
      this.#request.release();
      this.input.releaseCommand();
    }
  }

  protected writeFatalError(error: SiderError): string {
    if (error === HTTP_REQUEST) this.output.next().rawText(httpBadRequest(error.message));
    else
      this.session.error(
        REPLY.plain,
        error instanceof OverLimit && !this.#handshake.isAuthenticated ? NO_AUTH : error,
      );
    return error.message;
  }

  #handle(args: Request): void {
    const refused = this.isAdmitted ? undefined : this.options.clients.tryAdmit(this.client, false);
    if (refused !== undefined) throw refused;
    try {
      this.#run(this.#decode(args));
    } catch (error) {
      this.#refuse(error);
    }
    this.#afterCommand();
  }

  /** Throws an error that must end the connection. */
  #refuse(error: unknown): void {
    if (!(error instanceof SiderError) || this.#handshake.isLockedOut) throw error;
    this.#transaction?.abort();
    this.#reply(error);
  }

  #afterCommand(): void {
    if (this.isAdmitted !== this.#handshake.isAuthenticated)
      this.#setBounds((this.isAdmitted = !this.isAdmitted));
    // Requests before authentication are not counted, or they would postpone its deadline.
    if (this.isAdmitted) this.client.requests++;
  }

  #setBounds(isTrusted = this.#handshake.isAuthenticated): void {
    const { sizeBounds, requestHeap } = this.options;
    this.input.isAuthenticated = isTrusted;
    this.input.maxWords = requestHeap.maxWords;
    this.input.maxArgBytes = isTrusted ? maxContentBytes(sizeBounds.maxValueSize) : UNAUTHENTICATED_BYTES;
    this.input.maxCommandBytes = isTrusted ? maxCommandBytes(sizeBounds) : UNAUTHENTICATED_BYTES;
  }

  #decode(args: Request): Request {
    const name = labelAt(args.bytes, args.start(0), Math.min(args.end(0), args.start(0) + MAX_LABEL_BYTES));
    let command = BY_NAME.get(name) ?? BY_NAME.get(name.toLowerCase());
    if (!this.#handshake.isAuthenticated && !BEFORE_AUTH.includes(command as Command)) throw NO_AUTH;
    if (command === undefined) throw unknownRedisCommand(name);
    if (this.input.hasTooManyWords) throw this.options.requestHeap.tooLarge();
    if (command === REDIS.get && (args.fieldCount === 3 || args.fieldCount === 4))
      command = SIDER_COMMANDS.get('get')!;
    let request = args;
    if (typeof command === 'function') {
      command(args, (request = this.#request), this.client.id);
    } else {
      args.setCommand(command, args.fieldCount);
      checkArity(args);
      args.connectionScope = this.#transaction?.scope ?? this.#scope;
      args.setRange(SCOPE_SLOT, 0, args.connectionScope.length);
    }
    if (this.input.size > this.smallestSizeBound && this.#handshake.isAuthenticated)
      request.checkSizes(this.options.sizeBounds);
    this.checkRequest(request);
    return request;
  }

  #run(request: Request): void {
    const { command } = request;
    const { redis } = command;
    if (this.#subscriptions > 0 && this.#handshake.version === 2) {
      if (command === REDIS.ping)
        return this.#reply(['pong', request.has(1) ? Buffer.from(request.range(1)) : '']);
      if (!WHILE_SUBSCRIBED.includes(command)) {
        throw redisError(
          `Can't execute '${command.name}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context`,
        );
      }
    }
    if (redis?.isConnectionCommand) return this.#runConnectionCommand(request);
    if (this.#transaction !== undefined) return this.#queue(request, this.#transaction);
    if (redis === undefined ? command.waitSlot >= 0 : redis.blocks) this.#awaited = { blocks: true };
    this.#execute(request, REPLY.plain);
  }

  #runConnectionCommand(args: Request): void {
    const transaction = this.#transaction;
    switch (args.command) {
      case REDIS.quit:
        return this.close(() => this.session.ok(REPLY.plain));
      case REDIS.reset:
        return this.#changeIdentity(args, (copy) => this.#reset(copy));
      case REDIS.select:
        return this.#select(args);
      case REDIS.multi:
        this.#transaction ??= new Transaction(this.#scope);
        return this.#reply(transaction === undefined || redisError('MULTI calls can not be nested'));
      case REDIS.exec:
      case REDIS.discard:
        if (transaction === undefined) throw redisError(`${args.command.name.toUpperCase()} without MULTI`);
        return this.#endTransaction(transaction, args.command === REDIS.exec);
      case REDIS.watch:
        return transaction === undefined
          ? this.#execute(args, REPLY.plain)
          : this.#reply(redisError('WATCH inside MULTI is not allowed'));
      case REDIS.unwatch:
        return transaction === undefined ? this.#execute(args, REPLY.plain) : this.#queue(args, transaction);
    }
    if (transaction !== undefined) throw redisError('Command not allowed inside a transaction');
    if (SUBSCRIBING.includes(args.command)) return this.#subscribe(args);
    if (args.command === REDIS.client)
      return this.#changeIdentity(args, (copy) => this.#reply(this.#handshake.client(copy)));
    if (args.command === REDIS.acl) return this.#reply(acl(args, this.client.user, this.options.access));
    this.#changeIdentity(args, (copy) => this.#greet(copy));
  }

  /** Runs a command that may change the connection's user or name. */
  #changeIdentity(given: Request, run: (args: Request) => void): void {
    const args = given.copy();
    this.afterEarlierRequests(
      this.session,
      this.#restOfCommand(() => run(args)),
    );
  }

  /** Wraps a part of a command that may run after `#handle` has returned. */
  #restOfCommand<Args extends unknown[]>(rest: (...args: Args) => void): (...args: Args) => void {
    return (...args) => {
      try {
        rest(...args);
      } catch (error) {
        this.#refuse(error);
      }
      if (!this.#isRunning) this.#afterCommand();
    };
  }

  /** Runs AUTH or HELLO. */
  #greet(args: Request): void {
    const handshake = this.#handshake;
    const credentials = handshake.credentialsIn(args);
    if (credentials === undefined) return this.#reply(handshake.hello(args));
    const accept = (login: Login): void => {
      handshake.accept(login, credentials);
      this.#reply(args.command === REDIS.auth || handshake.hello(args));
    };
    this.logIn(credentials, this.#restOfCommand(accept));
  }

  #queue(request: Request, transaction: Transaction): void {
    transaction.add(request, this.options);
    this.options.clients.memory.measure(this.client);
    this.#reply(QUEUED);
  }

  #endTransaction({ parts, scope, isAborted }: Transaction, isExec: boolean): void {
    this.#transaction = undefined;
    if (!isExec || isAborted) {
      this.#unwatch();
      return this.#reply(isExec ? EXEC_ABORT : true);
    }
    const batch = new Request();
    batch.setCommand(BATCH, 0);
    batch.parts = parts;
    try {
      // A reload may have taken a role away since the commands were queued.
      authorize(this.client.user, batch);
    } catch (error) {
      this.#unwatch();
      throw error;
    }
    if (scope !== this.#scope)
      this.#awaited = { blocks: false, then: (reply) => Array.isArray(reply) && (this.#scope = scope) };
    this.#execute(batch, REPLY.plain);
  }

  #select(args: Request): void {
    const name = args.range(1);
    const { maxScopeSize } = this.options.sizeBounds;
    if (name.length > maxScopeSize)
      throw new SiderError(
        'TOO_LARGE',
        `the scope is ${name.length} bytes, over the server's limit of ${maxScopeSize} (--max-scope-size)`,
      );
    const scope = textAt(args, 1) === '0' ? NO_BYTES : Buffer.from(name);
    if (this.#transaction === undefined) {
      this.#scope = scope;
      return this.#reply(true);
    }
    this.#queue(args, this.#transaction);
    this.#transaction.scope = scope;
  }

  #subscribe(args: Request): void {
    const then = (confirmations: Item): void => {
      if (Array.isArray(confirmations)) this.#subscriptions = (confirmations as number[][]).at(-1)![2]!;
    };
    this.#awaited = { blocks: false, then };
    this.#execute(args, REPLY.pushes);
  }

  #reset(args: Request): void {
    [this.#transaction, this.#scope, this.#subscriptions] = [undefined, NO_BYTES, 0];
    this.#handshake.reset();
    this.#unwatch();
    this.#execute(args, REPLY.plain);
    this.options.engine.inOrder(this.session, () => (this.session.version = 2));
  }

  #unwatch(): void {
    this.#request.setCommand(REDIS.unwatch, 0);
    this.#execute(this.#request, REPLY.discard);
  }

  #execute(request: Request, flags: number): void {
    request.id =
      flags | (request.command.writes ? REPLY.write : 0) | (this.#awaited === undefined ? 0 : REPLY.awaited);
    this.execute(request, this.session);
  }

  #reply(item: Item): void {
    const { session } = this;
    const { version } = this.#handshake;
    // A node may keep the reply for a while, so a long text such as CLIENT LIST's is moved off the heap.
    const reply = typeof item === 'string' ? Buffer.from(item) : item;
    this.replyInOrder(session, () => {
      session.version = version;
      session.item(REPLY.plain, reply);
    });
  }
}
