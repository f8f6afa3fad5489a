import type { RateLimitDecision } from './decision.js';
import type { Refusal } from './options.js';
import { seconds } from './tier.js';

export interface RefusalResponse {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: string;
}

function defaultOf({ reason, retryAfterMs }: RateLimitDecision): [status: number, body: string] {
  if (reason === 'key') return [403, 'This request does not say who sent it, so it is not allowed.\n'];
  if (reason === 'cost') return [429, 'This request is over the limit, and waiting will not help.\n'];
  return [429, `Too many requests. Try again in ${seconds(retryAfterMs)}s.\n`];
}

/** Completes what the user's `refusal` has returned, if there is one. */
export function refusalOf(decision: RateLimitDecision, custom: Refusal | undefined): RefusalResponse {
  const [defaultStatus, defaultBody] = defaultOf(decision);
  const { status = defaultStatus, body = defaultBody, headers } = custom ?? {};
  const isText = typeof body === 'string';
  return {
    status,
    headers: {
      'Content-Type': `${isText ? 'text/plain' : 'application/json'}; charset=utf-8`,
      ...(decision.reason === 'quota' && { 'Retry-After': `${seconds(decision.retryAfterMs)}` }),
      ...headers,
    },
    body: isText ? body : JSON.stringify(body),
  };
}
