export interface HttpResponse {
  readonly type: string;
  readonly body: string | Buffer;
}

/** This is thrown to send a status other than 200. */
export class HttpError extends Error {
  readonly status: number;
  readonly headers: Record<string, string>;

  constructor(status: number, message: string, headers: Record<string, string> = {}) {
    super(message);
    this.status = status;
    this.headers = headers;
  }
}

/**
 * Every response has these headers. The page runs only its own script, and no other site may frame, embed or
 * sniff a response.
 */
export const SECURITY_HEADERS = {
  'Content-Security-Policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'",
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'X-Content-Type-Options': 'nosniff',
  'Referrer-Policy': 'same-origin',
  'Cache-Control': 'no-store',
};

export const plainText = (text: string): HttpResponse => ({
  type: 'text/plain; charset=utf-8',
  body: `${text}\n`,
});
/** The body is a buffer, so that it is not on the heap while a slow client reads it. */
export const json = (value: unknown): HttpResponse => ({
  type: 'application/json',
  body: Buffer.from(JSON.stringify(value)),
});
