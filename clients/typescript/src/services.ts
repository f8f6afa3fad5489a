import { Breakers } from './breaker/breakers.js';
import type { Connection } from './connection.js';
import type { Pipeline } from './pipeline.js';
import { Reach } from './reach.js';
import { Subscriptions } from './subscriptions.js';

/** What all the scopes of one client share. */
export interface Services {
  readonly pipeline: Pipeline;
  readonly breakers: Breakers;
  readonly subscriptions: Subscriptions;
}

export function servicesOn(connection: Connection): Services {
  const reach = new Reach(connection);
  return {
    pipeline: connection.pipeline,
    breakers: new Breakers(connection, reach),
    subscriptions: new Subscriptions(connection),
  };
}
