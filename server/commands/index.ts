import { breakerCallHandlers } from './breaker-calls.js';
import { breakerLoadHandlers } from './breaker-load.js';
import { breakerOperatorHandlers } from './breaker-operator.js';
import { breakerHandlers } from './breaker.js';
import { channelHandlers } from './channel.js';
import { connectionHandlers } from './connection.js';
import { counterHandlers } from './counter.js';
import { entryHandlers } from './entry.js';
import { eventHandlers } from './events.js';
import type { Handlers } from './handler.js';
import { inspectHandlers } from './inspect.js';
import { jobsHandlers } from './jobs/index.js';
import { keepHandlers } from './keep.js';
import { limitLeaseHandlers } from './limit-lease.js';
import { limitOperatorHandlers } from './limit-operator.js';
import { limitHandlers } from './limit.js';
import { lockOperatorHandlers } from './lock-operator.js';
import { lockHandlers } from './lock.js';
import { operatorHandlers } from './operator.js';
import { queueHandlers } from './queue.js';
import { raterHandlers } from './rater.js';
import { expiryHandlers } from './redis/expiry.js';
import { hashHandlers } from './redis/hashes.js';
import { keyHandlers } from './redis/keys.js';
import { listPopHandlers } from './redis/list-pops.js';
import { listHandlers } from './redis/lists.js';
import { numberHandlers } from './redis/numbers.js';
import { pubsubHandlers } from './redis/pubsub.js';
import { scanHandlers } from './redis/scan.js';
import { serverHandlers } from './redis/server.js';
import { sessionHandlers } from './redis/session.js';
import { streamReadHandlers } from './redis/stream-reads.js';
import { streamHandlers } from './redis/streams.js';
import { stringHandlers } from './redis/strings.js';
import { throttleHandlers } from './redis/throttle.js';
import { scheduleHandlers } from './schedule.js';

/** The handlers that both engines run. */
export const SHARED_HANDLERS: Handlers = [
  breakerHandlers,
  breakerLoadHandlers,
  breakerOperatorHandlers,
  channelHandlers,
  connectionHandlers,
  counterHandlers,
  entryHandlers,
  eventHandlers,
  jobsHandlers,
  keepHandlers,
  limitHandlers,
  limitLeaseHandlers,
  limitOperatorHandlers,
  lockHandlers,
  lockOperatorHandlers,
  operatorHandlers,
  queueHandlers,
  raterHandlers,
  scheduleHandlers,
  breakerCallHandlers,
  expiryHandlers,
  hashHandlers,
  inspectHandlers,
  keyHandlers,
  listHandlers,
  listPopHandlers,
  numberHandlers,
  pubsubHandlers,
  scanHandlers,
  serverHandlers,
  sessionHandlers,
  streamHandlers,
  streamReadHandlers,
  stringHandlers,
  throttleHandlers,
].flat();
