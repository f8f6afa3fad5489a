const TIMEOUT_MS = 6000;

/** The server has answered, and says why not. */
export class ApiError extends Error {}

/** With a body, it is a POST. The path is relative, so that the page works below any path of a proxy. */
export async function callApi<Result>(path: string, body?: object): Promise<Result> {
  const post = body && {
    method: 'POST',
    headers: { 'Content-Type': 'application/json' },
    body: JSON.stringify(body),
  };
  // By its origin, since fetch refuses an address with a password in it.
  const response = await fetch(new URL(`api/${path}`, location.origin + location.pathname), {
    ...post,
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (!response.ok) throw new ApiError((await response.text()).trim().slice(0, 300));
  return (await response.json()) as Result;
}

export function causeOf(error: unknown): string {
  return error instanceof ApiError ? error.message : 'the server does not answer';
}
