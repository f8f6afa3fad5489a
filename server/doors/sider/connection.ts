import { HELLO } from '../../../protocol/commands/index.js';
import { SiderError } from '../../../protocol/errors.js';
import { NO_BYTES } from '../../../protocol/wire/bytes.js';
import { FrameSplitter } from '../../../protocol/wire/frame-splitter.js';
import { NO_ID } from '../../../protocol/wire/frame.js';
import { Request } from '../../../protocol/wire/request.js';
import { maxContentBytes } from '../../../protocol/wire/size-bounds.js';
import { type Credentials, MAX_PASSWORD_BYTES, NEEDS_PASSWORD } from '../../access/access.js';
import type { User } from '../../access/user.js';
import type { ClientInfo } from '../transport/client-info.js';
import {
  type ConnectionOptions,
  DoorConnection,
  UNAUTHENTICATED_CONTENT_BYTES,
} from '../transport/connection.js';
import { Uint32List } from '../transport/uint32-list.js';
import { CodecV1 } from './codec-v1.js';
import { CodecV2 } from './codec-v2.js';
import type { Codec } from './codec.js';
import { DETECTION_BYTES, detectWrongProtocol, isInlinePing } from './wrong-protocol.js';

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
      const error = this.#decode(codec);
      if (request.command === HELLO && error === undefined && request.has(HELLO.slot.name))
        this.client.name = request.label(HELLO.slot.name);
      if (this.isAdmitted) this.#run(request, error, codec);
      else this.#admit(request, error, codec);
    }
    return false;
  }

  /** A frame that is complete but invalid, or not allowed, gets an error, and the connection stays open. */
  #run(request: Request, decodeError: SiderError | undefined, codec: Codec): void {
    this.client.requests++;
    this.#unsentRequests++;
    const error = decodeError ?? this.#check(request);
    if (error !== undefined) return this.#refuse(request.id, error, codec);
    if (!request.command.writes) this.#unsentReads.push(request.id);
    this.execute(request, codec);
  }

  #refuse(id: number, error: SiderError, codec: Codec): void {
    this.replyInOrder(codec, () => codec.error(id, error));
  }

  #admitVersion(version: number): void {
    const { access, sizeBounds } = this.options;
    this.client.version = version;
    // Version 1 has no password, so this never has to wait.
    const login = version === 1 ? access.logIn(this.#credentialsIn(undefined)) : undefined;
    if (login instanceof SiderError) throw login;
    if (version === 1 || !access.needsPassword)
      this.input.maxContentBytes = maxContentBytes(sizeBounds.maxValueSize);
  }

  /** Checks the password and the limit on clients, and runs the first request. A throw ends the connection. */
  #admit(first: Request, decodeError: SiderError | undefined, codec: Codec): void {
    const { clients, sizeBounds } = this.options;
    // Only a HELLO has a password, and may have to wait for its check.
    const hello = decodeError === undefined && first.command === HELLO ? first.copy() : undefined;
    const credentials = this.#credentialsIn(hello);
    this.logIn(credentials, (login) => {
      const refused =
        login instanceof SiderError
          ? login
          : clients.tryAdmit(this.client, (hello?.number(HELLO.slot.operator) ?? 0) > 0);
      if (refused !== undefined && decodeError !== undefined) this.#refuse(first.id, decodeError, codec);
      if (refused !== undefined) throw refused;
      this.client.tryBecome(login as User, credentials);
      this.isAdmitted = true;
      this.input.maxContentBytes = maxContentBytes(sizeBounds.maxValueSize);
      this.#run(hello ?? first, decodeError, codec);
    });
  }

  #credentialsIn(hello: Request | undefined): Credentials {
    const { user, password } = HELLO.slot;
    const given = hello?.has(password) ? hello.range(password).subarray(0, MAX_PASSWORD_BYTES + 1) : NO_BYTES;
    return {
      protocol: this.client.version === 1 ? 'v1' : 'v2',
      host: this.socket.remoteAddress,
      user: hello?.has(user) ? hello.label(user) : undefined,
      password: given.toString('latin1') || undefined,
    };
  }

  #decode(codec: Codec): SiderError | undefined {
    const { type, content } = this.input;
    const length = content.remaining;
    try {
      codec.read(type, content, this.#request);
      if (length > this.smallestSizeBound && this.#request.command !== HELLO)
        this.#request.checkSizes(this.options.sizeBounds);
      return undefined;
    } catch (error) {
      if (!(error instanceof SiderError)) throw error;
      return error;
    }
  }

  #check(request: Request): SiderError | undefined {
    try {
      return void this.checkRequest(request);
    } catch (error) {
      if (!(error instanceof SiderError)) throw error;
      return error;
    }
  }

  /** A client that has named no version gets plain text, as in version 1. */
  #createCodec(): Codec {
    const { input, output, options } = this;
    return (this.session =
      input.version === 2 ? new CodecV2(output, this, options.requestHeap) : new CodecV1(output, this));
  }
}
