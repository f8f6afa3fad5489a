// Sider's own commands, a file for each data type. The codecs, the RESP port, the CLI and a node's routing all derive
// from these declarations. Every export here must be a declaration, because lookup.ts collects them.
export * from './breaker.js';
export * from './channel.js';
export * from './connection.js';
export * from './counter.js';
export * from './entry.js';
export * from './envelope.js';
export * from './jobs.js';
export * from './keep.js';
export * from './limit.js';
export * from './lock.js';
export * from './operator.js';
export * from './queue.js';
export * from './rater.js';
export * from './schedule.js';
