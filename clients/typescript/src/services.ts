import { Breakers } from './breaker/breakers.js';
import { Subscriptions } from './channel/subscriptions.js';
import { Limits } from './limit/limits.js';
import { Locks } from './lock/locks.js';
import type { Connection } from './transport/connection.js';
import type { Pipeline } from './transport/pipeline.js';
import { Reach } from './transport/reach.js';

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
