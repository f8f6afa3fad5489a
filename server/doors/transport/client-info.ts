import { randomInt } from 'node:crypto';
import type { Socket } from 'node:net';
import type { SiderError } from '../../../protocol/errors.js';
import { hostAndPort } from '../../../runtime/address.js';
import type { Credentials } from '../../access/access.js';
import type { LastingRights } from '../../access/lasting-rights.js';
import { NO_USER, type User } from '../../access/user.js';

/** The part of a door's connection that `Clients` uses. */
export interface ClientConnection {
  /** The bytes of input and output that the server holds for this connection alone, and together with others. */
  readonly bufferedBytes: number;
  readonly sharedBytes: number;
  /** What its queued requests and output take on the V8 heap. */
  readonly heapBytes: number;
  /**
   * Whether the server is waiting for the client to finish a frame, to authenticate, or to read its last
   * replies.
   */
  readonly isOverdue: boolean;
  /** Sends the reason to the client, and closes the connection. */
  end(reason: SiderError): void;
  /** Frees the buffers that are empty. */
  trim(): void;
}

/** What the server knows about one connection, as `sider clients` and CLIENT LIST show it. */
export class ClientInfo {
  /** The id is random, so that it can also identify the client to a breaker that several nodes share. */
  readonly id = randomInt(1, 2 ** 48);
  readonly socket: Socket;
  readonly host: string;
  readonly address: string;
  readonly connectedMs: number;
  connection!: ClientConnection;
  /** The name that the client gave itself, as a label: one character for each byte. */
  name = '';
  user = NO_USER;
  /** Set while it is logged in. */
  credentials: Credentials | undefined = undefined;
  lastingRights: LastingRights | undefined = undefined;
  /** This is 1 or 2 for the binary protocol, and 0 until the client has sent a frame. */
  version: number | 'resp2' | 'resp3' = 0;
  requests = 0;
  /** The number of its waiting commands and subscriptions, and their size. */
  waits = 0;
  waitBytes = 0;
  /** How many of those are waiting commands. */
  blockedCommands = 0;
  /** The memory that it alone holds, and the part of that on the V8 heap, as last measured. */
  ownBytes = 0;
  heapBytes = 0;
  /** Which allowance the connection counts against: `maxClients`, the operators' reserve, or neither yet. */
  admission: 'regular' | 'operator' | 'none' = 'none';
  /** The request count at the cron's last check. */
  checkedRequests = 0;
  /** When the cron last found the client active. */
  activeMs: number;
  /** When the cron first found the connection overdue. Infinity while it is not. */
  overdueSinceMs = Infinity;

  constructor(socket: Socket, nowMs: number) {
    this.socket = socket;
    this.host = socket.remoteAddress ?? 'local';
    this.address = socket.remotePort === undefined ? this.host : hostAndPort(this.host, socket.remotePort);
    this.connectedMs = this.activeMs = nowMs;
  }

  /** Returns false, and changes nothing, if the client waits or subscribes where that user may not. */
  tryBecome(user: User, credentials: Credentials): boolean {
    if (this.waits > 0 && this.lastingRights?.areKept(this.user, user) === false) return false;
    [this.user, this.credentials] = [user, credentials];
    return true;
  }

  /** All the memory that it holds, with the messages that it shares. */
  get memoryBytes(): number {
    return this.ownBytes + this.connection.sharedBytes;
  }
}
