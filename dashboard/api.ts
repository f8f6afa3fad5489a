const TIMEOUT_MS = 6000;

/** The server replied with an error status. The message is the body of its reply. */
export class ApiError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

/**
 * Sends a GET, or a POST if there is a body. The path is relative, so that the page works under any path of a
 * proxy.
 */
export async function callApi<Result>(path: string, body?: object): Promise<Result> {
  const post = body && {
    method: 'POST',
    headers: { 'Content-Type': 'application/json' },
    body: JSON.stringify(body),
  };
  // The URL is built from the origin, because fetch refuses a URL that contains a password.
  const response = await fetch(new URL(`api/${path}`, location.origin + location.pathname), {
    ...post,
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (!response.ok) throw new ApiError(response.status, (await response.text()).trim().slice(0, 300));
  return (await response.json()) as Result;
}

export function causeOf(error: unknown): string {
  return error instanceof ApiError ? error.message : 'the server does not answer';
}
