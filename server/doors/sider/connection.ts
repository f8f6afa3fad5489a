import { HELLO } from '../../../protocol/commands/index.js';
import { SiderError } from '../../../protocol/errors.js';
import { FrameSplitter } from '../../../protocol/wire/frame-splitter.js';
import { NO_ID } from '../../../protocol/wire/frame.js';
import { Request } from '../../../protocol/wire/request.js';
import { maxContentBytes } from '../../../protocol/wire/size-bounds.js';
import { UNAUTHENTICATED_CONTENT_BYTES } from '../transport/access.js';
import type { ClientInfo } from '../transport/client-info.js';
import { type ConnectionOptions, DoorConnection } from '../transport/connection.js';
import { Uint32List } from '../transport/uint32-list.js';
import { CodecV1 } from './codec-v1.js';
import { CodecV2 } from './codec-v2.js';
import type { Codec } from './codec.js';
import { DETECTION_BYTES, detectWrongProtocol, isInlinePing } from './wrong-protocol.js';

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
export class SiderConnection extends DoorConnection {
  protected readonly input = new FrameSplitter(UNAUTHENTICATED_CONTENT_BYTES);
  protected session: Codec | undefined = undefined;
  readonly #request = new Request();
  /** The number of requests since output was last sent, and the ids of those that only read. */
  #unsentRequests = 0;
  readonly #unsentReads = new Uint32List();

  constructor(client: ClientInfo, options: ConnectionOptions) {
    super(client, options);
    this.input.onVersion = (version) => this.#admitVersion(version);
  }

  override get bufferedBytes(): number {
    return super.bufferedBytes + this.#unsentReads.bufferedBytes;
  }

  override trim(): void {
    super.trim();
    this.#unsentReads.trim();
  }

  onCommitFailed(replies: Buffer, error: SiderError): void {
    this.session?.failWrites(replies, error, this.#unsentReads.values, this.#unsentRequests);
  }

  override onSent(): void {
    this.#unsentRequests = this.#unsentReads.length = 0;
    super.onSent();
  }

  protected runRequests(): boolean {
    const needsInput = this.#runFrames();
    this.#request.release();
    if (!needsInput) return false;
    const { version, unreadBytes } = this.input;
    if (
      unreadBytes > 0 &&
      (this.hasClientLeft || (version === 0 && isInlinePing(this.input.peek(DETECTION_BYTES))))
    ) {
      throw new SiderError('BAD_LENGTH', `the stream ended ${unreadBytes} bytes into a frame`);
    }
    return true;
  }

  /** A bad frame header ends the connection, because nothing after it can be parsed. */
  protected writeFatalError(error: SiderError): string {
    const { input } = this;
    const isBeforeAuth =
      error.code === 'BAD_LENGTH' && input.maxContentBytes === UNAUTHENTICATED_CONTENT_BYTES;
    const reported = isBeforeAuth && this.options.access.needsPassword ? NEEDS_PASSWORD : error;
    const wrongProtocol = input.version === 0 ? detectWrongProtocol(input.peek(DETECTION_BYTES)) : undefined;
    if (wrongProtocol === undefined) (this.session ?? this.#createCodec()).error(NO_ID, reported);
    else this.output.next().rawText(wrongProtocol.reply);
    return wrongProtocol?.cause ?? reported.message;
  }

  #runFrames(): boolean {
    const request = this.#request;
    while (this.canRunNext) {
      if (!this.input.next()) return true;
      const codec = this.session ?? this.#createCodec();
      const isValid = this.#decode(codec);
      if (!this.isAdmitted || request.command === HELLO)
        this.#admit(isValid && request.command === HELLO ? request : undefined);
      this.client.requests++;
      this.#unsentRequests++;
      if (!isValid) continue;
      if (!request.command.writes) this.#unsentReads.push(request.id);
      this.execute(request, codec);
    }
    return false;
  }

  #admitVersion(version: number): void {
    const { access, sizeBounds } = this.options;
    this.client.version = version;
    if (version === 1 && !access.admitsVersion1(this.socket.remoteAddress)) throw NO_VERSION_1;
    if (version === 1 || !access.needsPassword)
      this.input.maxContentBytes = maxContentBytes(sizeBounds.maxValueSize);
  }

  /** Checks the password and the limit on clients. If either fails this throws, which ends the connection. */
  #admit(hello: Request | undefined): void {
    const { access, clients, sizeBounds } = this.options;
    const { name, password, operator } = HELLO.slot;
    if (hello?.has(name)) this.client.name = hello.label(name);
    if (this.isAdmitted) return;
    if (access.needsPassword && this.input.version === 2) {
      if (!hello?.has(password) || hello.range(password).length === 0) throw NEEDS_PASSWORD;
      if (!access.acceptsPassword(hello.range(password))) throw WRONG_PASSWORD;
    }
    const refused = clients.tryAdmit(this.client, (hello?.number(operator) ?? 0) > 0);
    if (refused !== undefined) throw refused;
    this.isAdmitted = true;
    this.input.maxContentBytes = maxContentBytes(sizeBounds.maxValueSize);
  }

  /**
   * Returns false if the frame is complete but invalid. It then gets an error, and the connection stays open.
   */
  #decode(codec: Codec): boolean {
    const { type, content } = this.input;
    const length = content.remaining;
    try {
      codec.read(type, content, this.#request);
      if (length > this.smallestSizeBound && this.#request.command !== HELLO)
        this.#request.checkSizes(this.options.sizeBounds);
      this.checkRequest(this.#request);
      return true;
    } catch (error) {
      if (!(error instanceof SiderError)) throw error;
      const { id } = this.#request;
      this.replyInOrder(codec, () => codec.error(id, error));
      return false;
    }
  }

  /** A client that has named no version gets plain text, as in version 1. */
  #createCodec(): Codec {
    const { input, output, options } = this;
    return (this.session =
      input.version === 2 ? new CodecV2(output, this, options.requestHeap) : new CodecV1(output, this));
  }
}
