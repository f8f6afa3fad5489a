import type { Timer } from '../../../../runtime/clock.js';
import { FramedSocket } from './framed-socket.js';
import { ignore } from './ignore.js';
import type { ClientSettings } from './settings.js';
import { timeoutExcludingStalls } from './timeouts.js';

/** The share of `patience` for which the ping goes unanswered before a second connection is tried. */
const DIAL_AFTER = 1 / 4;

export interface ConnectionCheckListener {
  /** The socket has answered, or no other can be had. */
  onUsable(): void;
  /** Whether the socket's silence may be the server's work on earlier calls, which replacing it would fail. */
  mayBeBusy(): boolean;
  /** A new socket has finished its handshake while the old one stayed silent. Get it with `takeSpare`. */
  onOvertaken(engineId: string): void;
}

/**
 * Finds out whether a socket has survived a pause, since a firewall may have forgotten it without a word. Silence alone
 * proves nothing, because the server may be slow, and dropping a good socket would fail the calls that wait on it. So
 * this opens a spare, and the first of the two to answer wins.
 */
export class ConnectionCheck {
  readonly #timer: Timer;
  #spare: FramedSocket | undefined = undefined;
  #isOver = false;

  constructor(socket: FramedSocket, settings: ClientSettings, listener: ConnectionCheckListener) {
    const keepSocket = (): void => {
      if (this.#isOver) return;
      this.takeSpare()?.discard();
      listener.onUsable();
    };
    socket.ping(keepSocket);
    this.#timer = timeoutExcludingStalls(settings.clock, Math.ceil(settings.patienceMs * DIAL_AFTER), () => {
      const { chunksReceived } = socket;
      this.#spare = new FramedSocket(settings, {
        onReady: (engineId) =>
          socket.chunksReceived > chunksReceived || listener.mayBeBusy()
            ? keepSocket()
            : listener.onOvertaken(engineId),
        onLost: keepSocket,
        onReply: ignore,
        onPush: ignore,
        onDrain: ignore,
      });
    });
  }

  /** Ends the check. Returns the spare socket if one has been opened, which may still be in its handshake. */
  takeSpare(): FramedSocket | undefined {
    this.#isOver = true;
    this.#timer.cancel();
    return this.#spare;
  }
}
