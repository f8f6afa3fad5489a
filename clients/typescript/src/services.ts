import { BreakerRegistry } from './breaker/registry.js';
import { Subscriptions } from './channel/subscriptions.js';
import { ServerBackend } from './limit/server-backend.js';
import { Locks } from './lock/locks.js';
import type { NodeRouter } from './routing/node-router.js';
import { BackgroundWork } from './transport/background-work.js';
import type { CommandSender } from './transport/command-sender.js';
import type { ConnectionManager } from './transport/connection-manager.js';
import { ServerHealth } from './transport/server-health.js';

/** The objects that all the scopes of one client share: the connection, and the state of each feature. */
export interface Services {
  readonly connection: ConnectionManager;
  /** The router if there is one, and otherwise the connection's pipeline. */
  readonly sender: CommandSender;
  readonly background: BackgroundWork;
  readonly breakers: BreakerRegistry;
  readonly limits: ServerBackend;
  readonly locks: Locks;
  readonly subscriptions: Subscriptions;
}

export function createServices(connection: ConnectionManager, router: NodeRouter | undefined): Services {
  return {
    connection,
    sender: router ?? connection.pipeline,
    background: new BackgroundWork(connection),
    breakers: new BreakerRegistry(connection, new ServerHealth(connection, connection.settings.patienceMs)),
    limits: new ServerBackend(connection, router),
    locks: new Locks(connection),
    subscriptions: new Subscriptions(connection),
  };
}
