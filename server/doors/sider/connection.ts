import { HELLO } from '../../../protocol/commands/index.js';
import { SiderError } from '../../../protocol/errors.js';
import { FrameSplitter } from '../../../protocol/wire/frame-splitter.js';
import { NO_ID } from '../../../protocol/wire/frame.js';
import { Request } from '../../../protocol/wire/request.js';
import { maxContentBytes } from '../../../protocol/wire/size-bounds.js';
import { UNAUTHENTICATED_CONTENT_BYTES } from '../access.js';
import { Connection, type ConnectionOptions } from '../connection.js';
import type { Peer } from '../peer.js';
import type { Dialect } from './dialect.js';
import { isShortLine, recognise, TELLING_BYTES } from './strangers.js';
import { Version1 } from './version-1.js';
import { Version2 } from './version-2.js';

const NEEDS_PASSWORD = new SiderError(
  'AUTH_REQUIRED',
  'this server needs a password; give it in the URL, or as an option',
);
const WRONG_PASSWORD = new SiderError('AUTH_FAILED', 'the password is wrong');
const NO_VERSION_1 = new SiderError(
  'AUTH_REQUIRED',
  'this server needs a password, which version 1 cannot give; see --allow-v1-from',
);

/** A connection that speaks version 1 or 2 of the binary protocol. */
export class SiderConnection extends Connection {
  protected readonly input = new FrameSplitter(UNAUTHENTICATED_CONTENT_BYTES);
  protected session: Dialect | undefined = undefined;
  readonly #request = new Request();
  /** Since the last output: the requests, and the ids of those that only read. */
  #unsent = 0;
  readonly #unsentReads: number[] = [];

  constructor(peer: Peer, options: ConnectionOptions) {
    super(peer, options);
    this.input.onVersion = (version) => this.#admitVersion(version);
  }

  onUnstored(replies: Buffer, error: SiderError): void {
    this.session?.withdraw(replies, error, this.#unsentReads, this.#unsent);
  }

  override onSent(): void {
    this.#unsent = this.#unsentReads.length = 0;
    super.onSent();
  }

  protected runRequests(): boolean {
    const needsInput = this.#runFrames();
    this.#request.release();
    if (!needsInput) return false;
    const { version, unreadBytes } = this.input;
    if (
      unreadBytes > 0 &&
      (this.hasClientLeft || (version === 0 && isShortLine(this.input.peek(TELLING_BYTES))))
    ) {
      throw new SiderError('BAD_LENGTH', `the stream ended ${unreadBytes} bytes into a frame`);
    }
    return true;
  }

  /** Nothing after an untrustworthy frame can be understood. */
  protected refuse(error: SiderError): string {
    const { input } = this;
    const isPremature =
      error.code === 'BAD_LENGTH' && input.maxContentBytes === UNAUTHENTICATED_CONTENT_BYTES;
    const told = isPremature && this.options.access.needsPassword ? NEEDS_PASSWORD : error;
    const stranger = input.version === 0 ? recognise(input.peek(TELLING_BYTES)) : undefined;
    if (stranger === undefined) (this.session ?? this.#chooseDialect()).error(NO_ID, told);
    else this.output.next().rawText(stranger.reply);
    return stranger?.cause ?? told.message;
  }

  #runFrames(): boolean {
    const request = this.#request;
    const { engine } = this.options;
    while (this.mayGoOn) {
      if (!this.input.next()) return true;
      const dialect = this.session ?? this.#chooseDialect();
      const isWhole = this.#decode(dialect);
      if (!this.isAdmitted || request.command === HELLO)
        this.#admit(isWhole && request.command === HELLO ? request : undefined);
      this.peer.requests++;
      this.#unsent++;
      if (!isWhole) continue;
      if (!request.command.writes) this.#unsentReads.push(request.id);
      this.isEngineBusy = !engine.execute(request, dialect);
    }
    return false;
  }

  #admitVersion(version: number): void {
    const { access, sizeBounds } = this.options;
    this.peer.version = version;
    if (version === 1 && !access.admitsVersion1(this.socket.remoteAddress)) throw NO_VERSION_1;
    if (version === 1 || !access.needsPassword)
      this.input.maxContentBytes = maxContentBytes(sizeBounds.maxValueSize);
  }

  /** Throws, and so ends the connection, unless the client may go on. */
  #admit(hello: Request | undefined): void {
    const { access, clients, sizeBounds } = this.options;
    const { name, password, operator } = HELLO.slot;
    if (hello?.has(name)) this.peer.name = hello.label(name);
    if (this.isAdmitted) return;
    if (access.needsPassword && this.input.version === 2) {
      if (!hello?.has(password) || hello.range(password).length === 0) throw NEEDS_PASSWORD;
      if (!access.isRight(hello.range(password))) throw WRONG_PASSWORD;
    }
    const refused = clients.refusal(this.peer, (hello?.number(operator) ?? 0) > 0);
    if (refused !== undefined) throw refused;
    this.isAdmitted = true;
    this.input.maxContentBytes = maxContentBytes(sizeBounds.maxValueSize);
  }

  /** A frame that is whole but wrong gets an error, and the connection lives. */
  #decode(dialect: Dialect): boolean {
    const { type, content } = this.input;
    const length = content.remaining;
    try {
      dialect.read(type, content, this.#request);
      if (length > this.smallestLimit && this.#request.command !== HELLO)
        this.#request.checkSizes(this.options.sizeBounds);
      return true;
    } catch (error) {
      if (!(error instanceof SiderError)) throw error;
      const { id } = this.#request;
      this.isEngineBusy = !this.options.engine.inOrder(dialect, () => dialect.error(id, error));
      return false;
    }
  }

  /** A client that has named no version gets plain text, as in version 1. */
  #chooseDialect(): Dialect {
    return (this.session = new (this.input.version === 2 ? Version2 : Version1)(this.output, this));
  }
}
