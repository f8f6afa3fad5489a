import { BreakerRegistry } from './breaker/registry.js';
import { Subscriptions } from './channel/subscriptions.js';
import { ServerBackend } from './limit/server-backend.js';
import { Locks } from './lock/locks.js';
import { BackgroundWork } from './transport/background-work.js';
import type { ConnectionManager } from './transport/connection-manager.js';
import type { Pipeline } from './transport/pipeline.js';
import { ServerHealth } from './transport/server-health.js';

/** The objects that all the scopes of one client share: the pipeline, and the state of each feature. */
export interface Services {
  readonly connection: ConnectionManager;
  readonly pipeline: Pipeline;
  readonly background: BackgroundWork;
  readonly breakers: BreakerRegistry;
  readonly limits: ServerBackend;
  readonly locks: Locks;
  readonly subscriptions: Subscriptions;
}

export function createServices(connection: ConnectionManager): Services {
  return {
    connection,
    pipeline: connection.pipeline,
    background: new BackgroundWork(connection),
    breakers: new BreakerRegistry(connection, new ServerHealth(connection, connection.settings.patienceMs)),
    limits: new ServerBackend(connection),
    locks: new Locks(connection),
    subscriptions: new Subscriptions(connection),
  };
}
