import type { Clock } from '../../../../runtime/clock.js';
import { defer } from './async-context.js';
import type { ConnectionManager, ConnectionObserver } from './connection-manager.js';
import { forEachPaced } from './for-each-paced.js';

/** Something that calls the server by itself until it is stopped, such as a worker. */
export interface BackgroundTask {
  /** Called when the client has connected, when Redis may have lost data, and when the process turns out to have been paused. */
  recheck(): void;
  /** Called when the client starts to close. Calls made from this callback are still sent. */
  onClosing(): void;
}

/** Passes the connection's events on to the workers and scheduled tasks of a client. */
export class BackgroundWork implements ConnectionObserver {
  readonly connection: ConnectionManager;
  readonly clock: Clock;
  readonly tasks = new Set<BackgroundTask>();

  constructor(connection: ConnectionManager) {
    this.connection = connection;
    this.clock = connection.settings.clock.fork();
    connection.observe(this);
  }

  onConnect(): void {
    forEachPaced(this.tasks, (task) => task.recheck());
  }

  onResync(): void {
    this.onConnect();
  }

  onPause(): void {
    defer(() => this.onConnect());
  }

  onClosing(): void {
    for (const task of this.tasks) task.onClosing();
  }
}
