import type { Socket } from 'node:net';
import { SiderError } from '../../../protocol/errors.js';
import type { Item } from '../../../protocol/wire/items.js';
import type { Clock, Timer } from '../../../runtime/clock.js';
import { performanceNow } from '../../../runtime/real-timers.js';
import type { ClientRegistry, ClientStats } from '../../engine/server-info.js';
import type { Log } from '../../log.js';
import { type ClientConnection, ClientInfo } from './client-info.js';
import { ClientMemory, type ClientMemoryLimits } from './client-memory.js';

/**
 * This many connections over `maxClients` are kept, for this long, so that each can be refused in its own
 * protocol.
 */
export const MAX_UNADMITTED = 1000;
const UNADMITTED_MS = 1000;
/** Operators get this many connections over `maxClients`, so that they can see who has filled it. */
const OPERATOR_RESERVE = 4;
const MAX_CRON_INTERVAL_MS = 1000;
/** Warnings about clients come no more often than this, so that they cannot flood the log. */
const WARNING_INTERVAL_MS = 1000;
/**
 * The log warns when the connections reach the first share of `maxClients`. It warns again only after they
 * have fallen below the second.
 */
const [HIGH_WATER, LOW_WATER] = [0.9, 0.8];

export interface ClientLimits extends ClientMemoryLimits {
  readonly maxClients: number;
  /** 0 means no timeout. */
  readonly idleTimeout: number;
  readonly frameTimeout: number;
}

/** Tracks the connections of every door, and enforces the limits on their number, memory and time. */
export class Clients implements ClientRegistry {
  readonly memory: ClientMemory;
  readonly #limits: ClientLimits;
  readonly #clock: Clock;
  readonly #log: Log;
  readonly #clients = new Set<ClientInfo>();
  readonly #counts = { regular: 0, operator: 0, none: 0 };
  #accepted = 0;
  #refused = 0;
  #closedRequests = 0;
  #isNearLimit = false;
  #cronTimer: Timer | undefined = undefined;
  #lastWarningMs = -Infinity;

  constructor(limits: ClientLimits, clock: Clock, log: Log) {
    this.#limits = limits;
    this.#clock = clock;
    this.#log = log;
    this.memory = new ClientMemory(limits, this.#clients, (client, cause) => this.warn(client, cause));
  }

  get size(): number {
    return this.#clients.size;
  }

  get maxClients(): number {
    return this.#limits.maxClients;
  }

  get stats(): ClientStats {
    let blockedClients = 0;
    for (const client of this.#clients) if (client.blockedCommands > 0) blockedClients++;
    return {
      blockedClients,
      acceptedClients: this.#accepted,
      refusedClients: this.#refused,
      clientMemory: this.memory.usedBytes,
      maxClientMemory: this.#limits.maxClientMemory,
      clientHeap: this.memory.heapBytes,
      maxClientHeap: this.#limits.maxClientHeap,
    };
  }

  get requests(): number {
    let requests = this.#closedRequests;
    for (const client of this.#clients) requests += client.requests;
    return requests;
  }

  /**
   * Registers a new socket. A client over `maxClients` is not admitted, and its door must call `tryAdmit`.
   */
  add(socket: Socket, connect: (client: ClientInfo) => ClientConnection): void {
    const { maxClients, connectionHeapBytes } = this.#limits;
    const { memory } = this;
    const client = new ClientInfo(socket, this.#clock.now());
    const { address } = client;
    socket.on('error', (error) =>
      this.#log.debug('connection failed', { client: address, cause: error.message }),
    );
    if (this.#counts.regular < maxClients && memory.hasHeapFor('connection', connectionHeapBytes)) {
      client.admission = 'regular';
      this.#accepted++;
    } else if (this.#counts.none === MAX_UNADMITTED || !memory.hasHeapFor('socket', connectionHeapBytes)) {
      this.#refused++;
      return void socket.destroy();
    }
    memory.heapBytes += connectionHeapBytes;
    this.#counts[client.admission]++;
    this.#clients.add(client);
    client.connection = connect(client);
    socket.on('close', () => this.#remove(client));
    this.#log.debug('client connected', { client: address });
    this.#cronTimer ??= this.#scheduleCron();
    if (this.#isNearLimit || this.#counts.regular < HIGH_WATER * maxClients) return;
    this.#isNearLimit = true;
    this.#log.warn('connections are at 90% of --max-clients', {
      clients: this.#counts.regular,
      maxClients,
      ...this.#busiestHost(),
    });
  }

  /** Admits the client if there is room now. Otherwise it returns the error to refuse the client with. */
  tryAdmit(client: ClientInfo, isOperator: boolean): SiderError | undefined {
    if (client.admission !== 'none') return undefined;
    const { maxClients } = this.#limits;
    const usesReserve = isOperator && this.#counts.operator < OPERATOR_RESERVE;
    if (this.#counts.regular >= maxClients && !usesReserve) {
      const advice = 'share one client in each process; "sider clients" shows who is connected';
      return new SiderError(
        'TOO_MANY_CLIENTS',
        `the server has ${maxClients} connections (--max-clients); ${advice}`,
      );
    }
    if (!usesReserve && !this.memory.hasHeapFor('connection'))
      return this.memory.heapIsFull('TOO_MANY_CLIENTS');
    client.admission = usesReserve ? 'operator' : 'regular';
    this.#accepted++;
    this.#counts.none--;
    this.#counts[client.admission]++;
    return undefined;
  }

  /** Counts a socket whose TLS handshake has begun. Returns false if the heap has no room for it. */
  addHandshake(): boolean {
    const hasRoom = this.memory.hasHeapFor('socket', this.#limits.connectionHeapBytes);
    if (hasRoom) this.memory.heapBytes += this.#limits.connectionHeapBytes;
    return hasRoom;
  }

  removeHandshake(): void {
    this.memory.heapBytes -= this.#limits.connectionHeapBytes;
  }

  /** Logs why a connection is being closed. */
  warn({ address }: Pick<ClientInfo, 'address'>, cause: string): void {
    const nowMs = performanceNow();
    const isTooSoon = nowMs - this.#lastWarningMs < WARNING_INTERVAL_MS;
    if (!isTooSoon) this.#lastWarningMs = nowMs;
    this.#log[isTooSoon ? 'debug' : 'warn']('closing a connection', { client: address, cause });
  }

  get all(): ClientInfo[] {
    return [...this.#clients];
  }

  ageAndIdleMs({
    connectedMs,
    activeMs,
    requests,
    checkedRequests,
  }: ClientInfo): [ageMs: number, idleMs: number] {
    const nowMs = this.#clock.now();
    return [nowMs - connectedMs, requests === checkedRequests ? nowMs - activeMs : 0];
  }

  /** Returns the rows of `sider clients`. */
  rows(): Item[] {
    return this.all.map((client) => {
      const { address, name, version, requests, waits } = client;
      this.memory.measure(client);
      return [
        address,
        Buffer.from(name, 'latin1'),
        version,
        ...this.ageAndIdleMs(client),
        requests,
        waits,
        client.memoryBytes,
      ];
    });
  }

  #remove(client: ClientInfo): void {
    this.memory.measure(client);
    this.memory.heapBytes -= this.#limits.connectionHeapBytes;
    this.#clients.delete(client);
    if (client.admission === 'none') this.#refused++;
    this.#closedRequests += client.requests;
    this.#counts[client.admission]--;
    if (this.#counts.regular < LOW_WATER * this.#limits.maxClients) this.#isNearLimit = false;
    this.#log.debug('client left', { client: client.address });
    if (this.#clients.size > 0) return;
    this.#cronTimer?.cancel();
    this.#cronTimer = undefined;
  }

  #busiestHost(): { mostFrom: string; most: number } {
    const counts = new Map<string, number>();
    for (const { host } of this.#clients) counts.set(host, (counts.get(host) ?? 0) + 1);
    const [mostFrom, most] = [...counts].sort((a, b) => b[1] - a[1])[0]!;
    return { mostFrom, most };
  }

  /** Schedules the periodic check of every client, like Redis's `clientsCron`. */
  #scheduleCron(): Timer {
    const { idleTimeout, frameTimeout } = this.#limits;
    return this.#clock.after(
      Math.ceil(Math.min(MAX_CRON_INTERVAL_MS, (idleTimeout || Infinity) / 4, frameTimeout / 4)),
      () => {
        this.#cronTimer = this.#scheduleCron();
        const nowMs = this.#clock.now();
        for (const client of this.#clients) this.#checkClient(client, nowMs);
      },
    );
  }

  /**
   * Enforces the timeouts. Each counts from the first cron run that sees its condition, so it may fire one
   * interval late but never early.
   */
  #checkClient(client: ClientInfo, nowMs: number): void {
    const { idleTimeout, frameTimeout } = this.#limits;
    const { connection, socket } = client;
    const hasNewRequests = client.requests !== client.checkedRequests;
    client.checkedRequests = client.requests;
    if (hasNewRequests || client.waits > 0) client.activeMs = nowMs;
    if (!hasNewRequests) connection.trim();
    this.memory.measure(client);
    client.overdueSinceMs = !connection.isOverdue
      ? Infinity
      : hasNewRequests
        ? nowMs
        : Math.min(client.overdueSinceMs, nowMs);
    if (nowMs - client.overdueSinceMs >= frameTimeout) {
      if (socket.writableEnded) socket.destroy();
      else
        connection.end(
          new SiderError(
            'TOO_SLOW',
            `a frame or the greeting was unfinished after ${frameTimeout}ms (--frame-timeout)`,
          ),
        );
    } else if (idleTimeout > 0 && nowMs - client.activeMs >= idleTimeout && !connection.isOverdue) {
      connection.end(
        new SiderError('TOO_SLOW', `the connection was idle for ${idleTimeout}ms (--idle-timeout)`),
      );
    } else if (client.admission === 'none' && nowMs - client.connectedMs >= UNADMITTED_MS) {
      const refused = this.tryAdmit(client, false);
      if (refused !== undefined) connection.end(refused);
    }
  }
}
