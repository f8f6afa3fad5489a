import { badArgument } from '../../../protocol/errors.js';
import { DEFAULT_PORT } from '../../../protocol/frame.js';
import { describeValue } from '../../../protocol/quote.js';

export const DEFAULT_URL = `sider://127.0.0.1:${DEFAULT_PORT}`;

export interface Endpoint {
  readonly host: string;
  readonly port: number;
  /** For messages. */
  readonly name: string;
}

/** Reads `sider://host[:port]`, or just `host[:port]`. */
export function parseEndpoint(text: unknown): Endpoint {
  const refuse = (why: string): never => {
    const shown = typeof text === 'string' ? text.replace(/^([a-z]+:\/\/)?.*@/is, '$1***@') : text;
    throw badArgument(`the URL ${describeValue(shown)} ${why}; write it like ${DEFAULT_URL}`);
  };
  if (typeof text !== 'string') return refuse('is not a string');
  const whole = text.includes('://') ? text : `sider://${text}`;
  if (!URL.canParse(whole)) return refuse('is malformed');
  const url = new URL(whole);
  if (url.protocol !== 'sider:') return refuse('does not start with sider://');
  if (url.hostname === '') return refuse('has no host');
  if (url.port === '0') return refuse('has port 0');
  if (url.username !== '' || url.password !== '') return refuse('has credentials, which Sider does not take');
  if (url.pathname.length > 1 || url.search !== '' || url.hash !== '')
    return refuse('goes on after the port');
  const port = url.port === '' ? DEFAULT_PORT : Number(url.port);
  return { host: url.hostname.replace(/^\[|\]$/g, ''), port, name: `${url.hostname}:${port}` };
}
