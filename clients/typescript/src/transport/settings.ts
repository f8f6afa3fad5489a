import { hostname } from 'node:os';
import { type ConnectionOptions, createSecureContext } from 'node:tls';
import { HELLO } from '../../../../protocol/commands/index.js';
import { type Duration, positiveDurationMs } from '../../../../protocol/duration.js';
import { badArgument, messageOf } from '../../../../protocol/errors.js';
import { wholeNumber } from '../../../../protocol/integer.js';
import { checkBoolean, checkOptions } from '../../../../protocol/options.js';
import { FrameWriter } from '../../../../protocol/wire/frame-writer.js';
import { writeRequest } from '../../../../protocol/wire/write-request.js';
import { type Clock, systemClock } from '../../../../runtime/clock.js';
import { type Endpoint, parseEndpoint } from './endpoint.js';
import { PacedClock } from './paced-clock.js';

export const DEFAULT_PATIENCE = '250ms';

export interface ClientOptions {
  /** The user to log in as. It overrides a user in the URL. */
  user?: string | undefined;
  /** The user's password, or the server's single one. It overrides a password in the URL. */
  password?: string | undefined;
  /** Options for Node's `tls.connect`, such as `ca`, `cert` and `key`. They need a `siders://` URL. */
  tls?: ConnectionOptions | undefined;
  /** The name that `sider clients`, events and locks show for this client. Default: the host name and the process id. */
  name?: string | undefined;
  /** @internal Asks for one of the connections that the server reserves for operators beyond its limit. */
  isOperator?: boolean | undefined;
  /**
   * How long a call may take, in addition to its `wait`. It also limits each attempt to connect. Default
   * `5s`.
   */
  timeout?: Duration | undefined;
  /**
   * How often the client pings on a quiet connection. If the server then stays silent for `timeout`, the
   * client reconnects. Default `5s`.
   */
  heartbeat?: Duration | undefined;
  /** How long a breaker or a limiter waits for the server before it decides locally. Default `250ms`. */
  patience?: Duration | undefined;
  /**
   * How many calls may wait for a connection. Further calls fail at once with `BACKLOG_FULL`. Default
   * 100,000.
   */
  maxBacklog?: number | undefined;
  /**
   * With several nodes, whether each limit, counter and rater goes to the node that it hashes to. If false, the client
   * keeps one connection, on which all its calls take effect in order. Default true.
   */
  routing?: boolean | undefined;
  /** The clock that the client uses for timeouts and reconnection delays. Default: the system clock. */
  clock?: Clock | undefined;
}

/** The validated {@link ClientOptions} for one server, with defaults filled in. */
export interface ClientSettings {
  readonly endpoint: Endpoint;
  readonly tls: ConnectionOptions | undefined;
  /** The fields of HELLO. */
  readonly helloArgs: readonly unknown[];
  readonly timeoutMs: number;
  readonly heartbeatMs: number;
  readonly patienceMs: number;
  readonly maxBacklog: number;
  readonly routing: boolean;
  readonly clock: PacedClock;
}

export function resolveSettings(url: unknown, options: ClientOptions = {}): ClientSettings {
  checkOptions(options, [
    'user',
    'password',
    'tls',
    'name',
    'isOperator',
    'timeout',
    'heartbeat',
    'patience',
    'maxBacklog',
    'routing',
    'clock',
  ]);
  const {
    timeout = '5s',
    heartbeat = '5s',
    patience = DEFAULT_PATIENCE,
    maxBacklog = 100_000,
    clock = systemClock,
  } = options;
  const endpoint = parseEndpoint(url);
  const { password = endpoint.password ?? '', name = `${hostname()}:${process.pid}`, tls } = options;
  if (typeof password !== 'string') throw badArgument('password must be a string');
  if (tls !== undefined && !endpoint.isTls)
    throw badArgument('TLS options need a URL that starts with siders://');
  const { user = endpoint.isUserThePassword && password === endpoint.password ? undefined : endpoint.user } =
    options;
  const helloArgs = [name, password, Number(options.isOperator ?? false), user];
  writeRequest(new FrameWriter(), HELLO, 1, helloArgs); // This throws if one of them is invalid.
  return {
    endpoint,
    tls: endpoint.isTls ? checkedTls(tls) : undefined,
    helloArgs,
    timeoutMs: positiveDurationMs('timeout', timeout),
    heartbeatMs: positiveDurationMs('heartbeat', heartbeat),
    patienceMs: positiveDurationMs('patience', patience),
    maxBacklog: wholeNumber('maxBacklog', maxBacklog),
    routing: checkBoolean('routing', options.routing ?? true),
    clock: new PacedClock(clock),
  };
}

/** Loads the keys once, so that an invalid key is an error now and not on each attempt to connect. */
function checkedTls(tls: ConnectionOptions = {}): ConnectionOptions {
  try {
    return { secureContext: createSecureContext(tls), ...tls };
  } catch (error) {
    throw badArgument(`the TLS options cannot be used: ${messageOf(error)}`);
  }
}
