export { type RateLimitDecision, rateLimitOf, type RuleResult } from './decision.js';
export { type FetchLimitOptions, limitFetch, limitHono } from './fetch.js';
export { limitExpress, limitFastify } from './node.js';
export type { LimitOptions, Refusal, Rule } from './options.js';
export { SiderStore, type StoreOptions } from './store.js';
