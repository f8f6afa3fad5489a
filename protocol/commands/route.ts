/**
 * How a node, whose data is in Redis, runs a command. The embedded engine ignores the route.
 *
 * Most new commands take one of the first three.
 */
export type Route =
  /** Runs the handler on a counter, rater, limit, lock or breaker, and stores the result with a compare-and-set. */
  | 'state'
  /** Passes the command on to Redis, which has its own types for values, queues, hashes and streams. */
  | 'forward'
  /** Runs the handler on the node, with no entry and no call to Redis. */
  | 'local'
  /** Runs the handler on a job queue, with the rows that it needs, and stores the rows that it changes. */
  | 'jobs'
  /** Like `state`, but it never overlaps with the connection's commands on other entries. */
  | 'lock'
  /** Like `state`, but its reply is sent at once, so that it stays in order with the breaker's pushes. */
  | 'breaker-sync'
  /**
   * Like `forward`, but a script first checks the keys. A node stores a counter, rater, limit, lock or breaker as a
   * sorted set, which Redis would overwrite, or report as a sorted set. It also keeps a lock past its last lease.
   */
  | 'guarded-forward'
  /** Removes one entry of any type. With several keys, or in a batch, it is like `guarded-forward`. */
  | 'delete'
  /** Like `local`, but the reply depends only on the request, so it may be part of a batch. */
  | 'stateless'
  /** Walks the keys of a scope, or of all scopes, on every master. */
  | 'scan'
  /** The connection handles it, so it never reaches an engine. */
  | 'door'
  /** A node refuses it. Its handler is in server/embedded. */
  | 'embedded-only'
  // Each of the rest has code of its own in the node's router.
  | 'publish'
  | 'subscribe'
  | 'unsubscribe'
  | 'batch'
  | 'take-all'
  | 'cancel'
  | 'breaker-leave'
  | 'breaker-list'
  | 'jobs-list'
  | 'lock-list'
  | 'override'
  | 'events';

/**
 * The Redis command that a node sends in place of one of Sider's own. Its arguments are the key and then the request's
 * other fields, and its reply goes to the client as it is. server/cluster/forward/plans.ts holds the exceptions.
 */
export interface RedisEquivalent {
  readonly name: string;
  /** The Redis type that the key must have if it exists. `*` accepts any of Redis's own types. */
  readonly keyType: 'string' | 'list' | 'hash' | 'stream' | '*';
}
