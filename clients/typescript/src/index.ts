export type { Duration } from '../../../protocol/duration.js';
export { type ErrorCode, SiderError } from '../../../protocol/errors.js';
export type { Reply } from '../../../protocol/wire/replies.js';
export type { Clock, Timer } from '../../../runtime/clock.js';
export { type ClientEvents, type ClientStats, createClient, type SiderClient } from './client.js';
export type { ClientStatus } from './transport/connection-manager.js';
export type { Data } from './data/data.js';
export type { DequeueOptions, Entries, KeepOptions, StepOptions } from './data/entries.js';
export type { BreakerMessage, CallMessage, ReconnectMessage } from './transport/diagnostics.js';
export type { Hash } from './data/hash.js';
export type { ListOptions } from './data/scan.js';
export type { Scope } from './scope.js';
export type { ClientOptions } from './transport/settings.js';
export type { Subscription } from './channel/subscriptions.js';
export type { BreakerState } from '../../../protocol/rules/breaker/circuit.js';
export type { Breaker, BreakerEvents, BreakerStatus } from './breaker/breaker.js';
export { BreakerFullError } from './breaker/full-error.js';
export { BreakerOpenError } from './breaker/open-error.js';
export type { BreakerOptions, RetryOptions, RunOptions } from './breaker/options.js';
export type { Algorithm } from '../../../protocol/rules/limit/quota.js';
export type { Limiter, LimitKey } from './limit/limiter.js';
export { createLimiters, type Limiters, type LimitersOptions } from './limit/limiters.js';
export type { LimitStore, StoredLimit } from './limit/limit-store.js';
export type { Take, TakeAllResult } from './limit/take-all.js';
export type { LimitResult } from './limit/result.js';
export type {
  KeyOptions,
  LimiterOptions,
  LimiterSettings,
  OverrideOptions,
  Quota,
  TakeOptions,
  WaitOptions,
} from './limit/options.js';
export type { HeldLock } from './lock/held-lock.js';
export type { LockActionOptions, LockOptions } from './lock/locks.js';
export type { JobQueue } from './jobs/job-queue.js';
export { type DeadJob, type Job, type JobCounts, type JobHandler, UnrecoverableError } from './jobs/job.js';
export type { AddOptions, JobsOptions, WorkOptions } from './jobs/options.js';
export type { Worker, WorkerEvents } from './jobs/worker.js';
export type { StopOptions } from './lease/stop-options.js';
export type { CronSchedule, EveryOptions, Schedule } from './schedule/options.js';
export type { ScheduledTask, TaskAction, TaskEvents, TaskRun } from './schedule/scheduled-task.js';
export type { EventDetails, EventType } from '../../../protocol/events.js';
export type { ReasonOptions } from './data/reason.js';
export type { EventsOptions, SiderEvent } from './operator/events.js';
export type { LimitStatus, ListedLimit, ListedOverride } from './operator/limits.js';
export type { ListedLock, LockClient } from './operator/locks.js';
