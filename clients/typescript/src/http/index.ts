export { type RateLimitDecision, rateLimitOf, type RuleResult } from './decision.js';
export { limitExpress } from './express.js';
export { limitFastify } from './fastify.js';
export { type FetchLimitOptions, limitFetch, limitHono } from './fetch.js';
export type { LimitOptions, Refusal, Rule } from './options.js';
export { SiderStore, type StoreOptions } from './store.js';
