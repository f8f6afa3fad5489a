import { Breakers } from './breaker/breakers.js';
import type { Connection } from './connection.js';
import { Limits } from './limit/limits.js';
import { Locks } from './lock/locks.js';
import type { Pipeline } from './pipeline.js';
import { Reach } from './reach.js';
import { Subscriptions } from './subscriptions.js';

/** What all the scopes of one client share. */
export interface Services {
  readonly pipeline: Pipeline;
  readonly breakers: Breakers;
  readonly limits: Limits;
  readonly locks: Locks;
  readonly subscriptions: Subscriptions;
}

export function servicesOn(connection: Connection): Services {
  return {
    pipeline: connection.pipeline,
    breakers: new Breakers(connection, new Reach(connection, connection.settings.patienceMs)),
    limits: new Limits(connection),
    locks: new Locks(connection),
    subscriptions: new Subscriptions(connection),
  };
}
