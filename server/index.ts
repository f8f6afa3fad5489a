export type { Clock, Timer } from '../runtime/clock.js';
export type { LogLevel } from './log.js';
export type { Size } from './config/size.js';
export { type ServerOptions, type SiderServer, startServer } from './start-server.js';
