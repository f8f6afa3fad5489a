import { NO_PERMIT } from '../../../../protocol/rules/breaker/circuit.js';
import type { FleetPermit } from './breaker-sync.js';

export type CallOutcome = 'success' | 'failure' | 'ignored';

/** Allows one call, and records the epoch in which it began. Its result counts only in that epoch. */
export interface CallPermission {
  /** `epoch` and `permit` belong to the local circuit, not to the fleet's. */
  readonly epoch: number;
  readonly permit: number;
  readonly fleetPermit: FleetPermit | undefined;
}

export function isProbe({ permit, fleetPermit }: CallPermission): boolean {
  return permit !== NO_PERMIT || fleetPermit !== undefined;
}
