import { randomInt } from 'node:crypto';
import type { Socket } from 'node:net';
import type { SiderError } from '../../../protocol/errors.js';
import { hostAndPort } from '../../../runtime/address.js';

/** What a door's connection lets the list of clients see and do. */
export interface ClientConnection {
  /** Its input and output that the server holds. */
  readonly bufferedBytes: number;
  /** Whether the server is waiting for it to finish something: a frame, its greeting, or taking its last replies. */
  readonly isOverdue: boolean;
  /** Says why, and closes. */
  end(reason: SiderError): void;
  /** Lets go of buffers that are empty. */
  trim(): void;
}

/** What is known of one connection. */
export class ClientInfo {
  /** Random, so that it also names the connection to a breaker, through any node. */
  readonly id = randomInt(1, 2 ** 48);
  readonly socket: Socket;
  readonly host: string;
  readonly address: string;
  readonly connectedMs: number;
  connection!: ClientConnection;
  /** A label, as its client gave it. */
  name = '';
  /** 1 or 2 for the binary protocol, and 0 until it has sent a frame. */
  version: number | 'resp2' | 'resp3' = 0;
  requests = 0;
  /** Its waiting commands and subscriptions, and their size. */
  waits = 0;
  waitBytes = 0;
  /** All that it was last counted as. */
  memoryBytes = 0;
  admission: 'regular' | 'operator' | 'none' = 'none';
  /** As of the last round: its requests, when they last rose, and since when it has been overdue. */
  checkedRequests = 0;
  activeMs: number;
  overdueSinceMs = Infinity;

  constructor(socket: Socket, nowMs: number) {
    this.socket = socket;
    this.host = socket.remoteAddress ?? 'local';
    this.address = socket.remotePort === undefined ? this.host : hostAndPort(this.host, socket.remotePort);
    this.connectedMs = this.activeMs = nowMs;
  }
}
