import { SiderError } from '../../errors.js';
import { protocolError } from '../errors.js';

const ESCAPES: Partial<Record<string, string>> = { n: '\n', r: '\r', t: '\t', b: '\b', a: '\x07' };
/** A plain start, and then perhaps a part in double or single quotes, which must end the word. */
const WORD =
  /[ \t\r]*(?=[^ \t\r])([^ \t\r"']*)(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\'|\\(?!'))*)')?(?![^ \t\r])/sy;
/** A request's first line, or its Host header, which a browser always sends before anything that a page chooses. */
const HTTP = /^\S+ \S*[/*:]\S* HTTP\/\d(\.\d)?\r?$|^(post|host:)(\s|$)/i;

export const HTTP_REQUEST = new SiderError(
  'BAD_VERSION',
  'this looks like HTTP, but this port speaks RESP; connect with a Redis client',
);

function unescapeWord(text: string): string {
  return text.replace(/\\(?:x([\da-fA-F]{2})|(.))/gs, (_, hex: string | undefined, char: string) =>
    hex === undefined ? (ESCAPES[char] ?? char) : String.fromCharCode(parseInt(hex, 16)),
  );
}

/** Splits a line, which has a character for each byte, as Redis does. */
export function splitInline(line: string): string[] {
  if (HTTP.test(line)) throw HTTP_REQUEST;
  const words: string[] = [];
  let end = (WORD.lastIndex = 0);
  for (let match; (match = WORD.exec(line)) !== null; end = WORD.lastIndex) {
    const [, plain, double = '', single = ''] = match;
    words.push(plain + unescapeWord(double) + single.replaceAll("\\'", "'"));
  }
  if (/[^ \t\r]/.test(line.slice(end))) throw protocolError('unbalanced quotes in request');
  return words;
}
