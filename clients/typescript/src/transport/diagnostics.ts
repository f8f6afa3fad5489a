import { channel } from 'node:diagnostics_channel';
import type { BreakerState } from '../../../../protocol/rules/breaker/circuit.js';
import { type Address, scopeAndKeyOf } from '../../../../protocol/wire/request.js';

/** On `sider:call`, when a call has ended, and on `sider:error` if it has failed. Keys and values are left out. */
export interface CallMessage {
  readonly server: string;
  readonly command: string;
  readonly durationMs: number;
  readonly error?: unknown;
}

/** On `sider:reconnect`, when a connection is lost or cannot be made, and the next attempt is planned. */
export interface ReconnectMessage {
  readonly server: string;
  readonly cause: Error;
  readonly attempt: number;
  readonly delayMs: number;
}

/** On `sider:breaker`, when a breaker has changed its state in this client. */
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

// Subscribers run apart from the client's own work, which one that called it would find half done.

export function publishCall(message: CallMessage): void {
  queueMicrotask(() => {
    calls.publish(message);
    if ('error' in message) errors.publish(message);
  });
}

export function publishReconnect(message: ReconnectMessage): void {
  if (reconnects.hasSubscribers) queueMicrotask(() => reconnects.publish(message));
}

export function publishBreakerChange(address: Address, state: BreakerState, previous: BreakerState): void {
  if (!breakers.hasSubscribers) return;
  const [scope, name] = scopeAndKeyOf(address).map(String) as [string, string];
  queueMicrotask(() => breakers.publish({ scope, name, state, previous } satisfies BreakerMessage));
}
