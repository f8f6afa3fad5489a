import { type Duration, positiveDurationMs } from '../../../protocol/duration.js';
import { checkOptions } from '../../../protocol/options.js';
import { wholeNumber } from '../../../protocol/write-request.js';
import { type Clock, systemClock } from '../../../runtime/clock.js';
import { type Endpoint, parseEndpoint } from './endpoint.js';

export interface ClientOptions {
  /** How long a call may take, on top of its `wait`. Also bounds an attempt to connect. Default `5s`. */
  timeout?: Duration;
  /** How often a quiet server is pinged. One that stays silent for `timeout` more is redialled. Default `5s`. */
  heartbeat?: Duration;
  /** How long a breaker waits for the server before it decides alone. Default `250ms`. */
  patience?: Duration;
  /** How many calls may wait for a connection. Further ones fail at once with `BACKLOG_FULL`. Default 100,000. */
  maxBacklog?: number;
  /** The time by which calls time out and attempts are spaced. Default: the system's. */
  clock?: Clock;
}

export interface Settings {
  readonly endpoint: Endpoint;
  readonly timeoutMs: number;
  readonly heartbeatMs: number;
  readonly patienceMs: number;
  readonly maxBacklog: number;
  readonly clock: Clock;
}

export function resolveSettings(url: unknown, options: ClientOptions = {}): Settings {
  checkOptions(options, ['timeout', 'heartbeat', 'patience', 'maxBacklog', 'clock']);
  const {
    timeout = '5s',
    heartbeat = '5s',
    patience = '250ms',
    maxBacklog = 100_000,
    clock = systemClock,
  } = options;
  return {
    endpoint: parseEndpoint(url),
    timeoutMs: positiveDurationMs('timeout', timeout),
    heartbeatMs: positiveDurationMs('heartbeat', heartbeat),
    patienceMs: positiveDurationMs('patience', patience),
    maxBacklog: wholeNumber('maxBacklog', maxBacklog),
    clock,
  };
}
