import type { Command } from '../../../../protocol/commands/declaration.js';
import { PING } from '../../../../protocol/commands/index.js';
import type { SiderError } from '../../../../protocol/errors.js';
import type { NodeRouter } from '../routing/node-router.js';
import type { Decoder, Recovery } from '../transport/call.js';
import type { ConnectionManager } from '../transport/connection-manager.js';
import { asVoid } from '../transport/decoders.js';
import type { Pipeline } from '../transport/pipeline.js';

/** How long each ping to a silent server waits. */
const PING_PATIENCE_MS = 1000;
const ignoreFailure: Recovery<undefined, void> = () => {};

/**
 * Sends the limiters' calls, and knows when that is pointless. Local decisions admit more than the fleet would, so a
 * server that is slow but answering still gets every call. Only one that is disconnected or silent counts as away.
 */
export class ServerCalls {
  /** False once this connection's server has turned out to lack leases and `takeAll`. */
  isServerCurrent = true;
  readonly #connection: ConnectionManager;
  readonly #pipeline: Pipeline;
  readonly #router: NodeRouter | undefined;
  /** It starts as false, so calls wait for the first attempt to connect. */
  #isDisconnected = false;
  #isPinging = false;

  constructor(connection: ConnectionManager, router: NodeRouter | undefined) {
    this.#connection = connection;
    this.#pipeline = connection.pipeline;
    this.#router = router;
    connection.observe({
      onConnect: () => {
        this.#isDisconnected = false;
        this.isServerCurrent = true;
      },
      onRetry: () => (this.#isDisconnected = true),
      onClosed: () => (this.#isDisconnected = true),
    });
  }

  /** Whether a call with this much patience should go straight to its fallback. */
  isAway(patienceMs: number): boolean {
    return this.#isMainAway(patienceMs) && !this.#router?.hasUsableNode;
  }

  #isMainAway(patienceMs: number): boolean {
    if (!this.#isDisconnected && this.#pipeline.silentMs < patienceMs) return false;
    const connection = this.#connection;
    // What was known before a pause no longer counts.
    connection.pauses.check();
    if (connection.status === 'closed' || (this.#isDisconnected && !connection.isResuming)) return true;
    if (this.#pipeline.silentMs < patienceMs) return false;
    // Any reply ends the silence. The ping makes sure that the server has something to answer.
    if (!this.#isPinging) {
      this.#isPinging = true;
      const done = (): void => void (this.#isPinging = false);
      this.#pipeline
        .callWithPatience(PING, [], asVoid, PING_PATIENCE_MS, ignoreFailure, undefined)
        .then(done, done);
    }
    return true;
  }

  /** If the call fails or runs out of patience, the result is that of `recover(error, subject)`. */
  call<Result, Subject>(
    command: Command,
    args: readonly unknown[],
    decode: Decoder<Result>,
    patienceMs: number,
    recover: Recovery<Subject, Result>,
    subject: Subject,
  ): Promise<Result> {
    return (this.#router ?? this.#pipeline).callWithPatience(
      command,
      args,
      decode,
      patienceMs,
      recover,
      subject,
    );
  }

  /** Returns whether the error says that the server is too old for the command, and remembers it if so. */
  isTooOld(error: SiderError): boolean {
    if (error.code === 'UNKNOWN_COMMAND') this.isServerCurrent = false;
    return error.code === 'UNKNOWN_COMMAND';
  }
}
