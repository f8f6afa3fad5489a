// Publishes the client's events on Node's diagnostics channels.
import { channel } from 'node:diagnostics_channel';
import type { Command } from '../../../../protocol/commands/declaration.js';
import { REDIS_CALL } from '../../../../protocol/commands/index.js';
import type { BreakerState } from '../../../../protocol/rules/breaker/circuit.js';
import { type Address, scopeAndKeyOf } from '../../../../protocol/wire/request.js';
import { performanceNow } from '../../../../runtime/real-timers.js';
import { defer } from './async-context.js';
import type { Call } from './call.js';
import { redisCallName } from './prepare-call.js';

/**
 * Published on the diagnostics channel `sider:call` when a call ends, and also on `sider:error` if it failed.
 * It contains no keys or values.
 */
export interface CallMessage {
  readonly server: string;
  readonly command: string;
  readonly durationMs: number;
  readonly error?: unknown;
}

/**
 * Published on the diagnostics channel `sider:reconnect` when a connection is lost or cannot be made, and the
 * client schedules its next attempt.
 */
export interface ReconnectMessage {
  readonly server: string;
  readonly cause: Error;
  readonly attempt: number;
  readonly delayMs: number;
}

/** Published on the diagnostics channel `sider:breaker` when a breaker changes state in this client. */
export interface BreakerMessage {
  readonly scope: string;
  readonly name: string;
  readonly state: BreakerState;
  readonly previous: BreakerState;
}

const [calls, errors, reconnects, breakers] = [
  channel('sider:call'),
  channel('sider:error'),
  channel('sider:reconnect'),
  channel('sider:breaker'),
];

export function isTraced(): boolean {
  return calls.hasSubscribers || errors.hasSubscribers;
}

/** Wraps a call's `resolve` and `reject` to publish its outcome. */
export function traced(
  pipeline: { readonly serverName: string },
  command: Command,
  args: readonly unknown[],
  resolve: Call['resolve'],
  reject: Call['reject'],
): [Call['resolve'], Call['reject']] {
  const name = command === REDIS_CALL ? redisCallName(args[REDIS_CALL.slot.words] as Buffer) : command.name;
  const startMs = performanceNow();
  const report = (outcome: { error?: unknown }): void =>
    publishCall({
      server: pipeline.serverName,
      command: name,
      durationMs: performanceNow() - startMs,
      ...outcome,
    });
  return [(result) => (report({}), resolve(result)), (error) => (report({ error }), reject(error))];
}

// Messages are published in a microtask, so a subscriber that calls the client never finds it half updated.

function publishCall(message: CallMessage): void {
  defer(() => {
    calls.publish(message);
    if ('error' in message) errors.publish(message);
  });
}

export function publishReconnect(message: ReconnectMessage): void {
  if (reconnects.hasSubscribers) defer(() => reconnects.publish(message));
}

export function publishBreakerChange(address: Address, state: BreakerState, previous: BreakerState): void {
  if (!breakers.hasSubscribers) return;
  const [scope, name] = scopeAndKeyOf(address).map(String) as [string, string];
  defer(() => breakers.publish({ scope, name, state, previous } satisfies BreakerMessage));
}
