/** Returns a whole HTTP 400 response, for an HTTP client that has connected to the wrong port. */
export function httpBadRequest(cause: string): string {
  const body = `error: ${cause}\n`;
  const head = `HTTP/1.1 400 Bad Request\r\nContent-Type: text/plain\r\nContent-Length: ${body.length}`;
  return `${head}\r\nConnection: close\r\n\r\n${body}`;
}
