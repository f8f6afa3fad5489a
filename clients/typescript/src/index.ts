export type { Duration } from '../../../protocol/duration.js';
export { type ErrorCode, SiderError } from '../../../protocol/errors.js';
export type { Reply } from '../../../protocol/replies.js';
export type { Clock, Timer } from '../../../runtime/clock.js';
export { type ClientEvents, type ClientStats, createClient, type SiderClient } from './client.js';
export type { ClientStatus } from './connection.js';
export type { Data, DequeueOptions, KeepOptions, Scope, StepOptions } from './scope.js';
export type { ClientOptions } from './settings.js';
