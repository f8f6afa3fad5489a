import { URL } from 'node:url';
import { badArgument } from '../../../../protocol/errors.js';
import { describeValue } from '../../../../protocol/quote.js';
import { DEFAULT_PORT } from '../../../../protocol/wire/frame.js';
import { MAX_LABEL_BYTES } from '../../../../protocol/wire/size-bounds.js';

export const DEFAULT_URL = `sider://127.0.0.1:${DEFAULT_PORT}`;

export interface Endpoint {
  readonly address: { readonly host: string; readonly port: number } | { readonly path: string };
  readonly isTls: boolean;
  readonly user: string | undefined;
  readonly password: string | undefined;
  /** Whether one word stands before the `@`. It is then the password, unless an option gives that. */
  readonly isUserThePassword: boolean;
  /** The name to show in messages. Like `url`, it contains no password. */
  readonly name: string;
  readonly url: string;
}

/**
 * Parses `sider://[[user]:password@]host[:port]`, the same with `siders://` for TLS, `unix:///path`, or just
 * `host[:port]`.
 */
export function parseEndpoint(text: unknown): Endpoint {
  const fail = (why: string): never => {
    const shown = typeof text === 'string' ? text.replace(/^([a-z]+:\/\/)?.*@/is, '$1***@') : text;
    throw badArgument(`the URL ${describeValue(shown)} ${why}; write it like ${DEFAULT_URL}`);
  };
  if (typeof text !== 'string') return fail('is not a string');
  const path = /^unix:(?:\/\/)?(.+)$/s.exec(text)?.[1];
  if (path !== undefined)
    return {
      address: { path },
      isTls: false,
      user: undefined,
      password: undefined,
      isUserThePassword: false,
      name: path,
      url: text,
    };
  const whole = text.includes('://') ? text : `sider://${text}`;
  if (!URL.canParse(whole)) return fail('is malformed');
  const url = new URL(whole);
  if (url.protocol !== 'sider:' && url.protocol !== 'siders:')
    return fail('does not start with sider://, siders:// or unix://');
  if (url.hostname === '') return fail('has no host');
  if (url.port === '0') return fail('has port 0');
  if (url.pathname.length > 1 || url.search !== '' || url.hash !== '') return fail('goes on after the port');
  let password: string | undefined;
  try {
    password = decodeURIComponent(url.password || url.username) || undefined;
  } catch {
    return fail('has a password that is not percent-encoded');
  }
  // The single password goes with any name, so no name is an error. A user's has no other characters to encode.
  const user =
    url.username.replace(/%(40|2B)/gi, (code) => decodeURIComponent(code)).slice(0, MAX_LABEL_BYTES) ||
    undefined;
  const port = url.port === '' ? DEFAULT_PORT : Number(url.port);
  const name = `${url.hostname}:${port}`;
  const address = { host: url.hostname.replace(/^\[|\]$/g, ''), port };
  return {
    address,
    isTls: url.protocol === 'siders:',
    user,
    password,
    isUserThePassword: url.password === '',
    name,
    url: `${url.protocol}//${name}`,
  };
}

/** Returns the URLs in an array, or in a string that separates them with commas. */
export function urlsIn(given: unknown): readonly unknown[] {
  const urls: unknown[] = Array.isArray(given)
    ? given
    : typeof given === 'string'
      ? given.split(/\s*,\s*(?=siders?:\/\/|unix:)/)
      : [given];
  if (urls.length === 0) throw badArgument(`the list of URLs is empty; give one like ${DEFAULT_URL}`);
  return urls;
}
