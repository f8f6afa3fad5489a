import { isErrorKind } from '../../../../protocol/rules/error-kinds.js';

const MAX_CAUSES = 3;

type Fields = Partial<Record<'code' | 'status' | 'statusCode' | 'response' | 'cause' | 'name', unknown>>;

function codeOrStatusOf({ code, status, statusCode, response }: Fields): string | undefined {
  const { status: responseStatus, statusCode: responseCode } = Object(response) as Fields;
  const http = [status, statusCode, responseStatus, responseCode].find(
    (each) => Number.isInteger(each) && (each as number) >= 100 && (each as number) <= 599,
  );
  // An HTTP library's own code, such as ERR_BAD_RESPONSE, says less than the status.
  if (http !== undefined) return `HTTP ${http as number}`;
  return isErrorKind(code) ? code : undefined;
}

/**
 * Returns the status or the code of an error or a failed result, or those of an error that caused it, or else its
 * class. It never reads a message, and never throws.
 */
export function errorKindOf(failure: unknown): string {
  if (typeof failure !== 'object' || failure === null) return failure === null ? 'null' : typeof failure;
  try {
    for (
      let [error, left] = [failure as Fields, MAX_CAUSES];
      left >= 0;
      error = Object(error.cause) as Fields, left--
    ) {
      const kind = codeOrStatusOf(error);
      if (kind !== undefined) return kind;
    }
    const { name, code } = failure as Fields;
    const className = (failure.constructor as { name?: unknown } | undefined)?.name;
    // The name of a DOMException is its real class, and a gRPC error is a plain one with a number.
    if (className === 'DOMException' && isErrorKind(name)) return name;
    if (Number.isSafeInteger(code)) return `code:${code as number}`;
    return [className === 'Error' ? name : className].find(isErrorKind) ?? 'Error';
  } catch {
    return 'Error';
  }
}
