import { SiderError } from '../../errors.js';
import { protocolError } from '../errors.js';

const ESCAPES: Partial<Record<string, string>> = { n: '\n', r: '\r', t: '\t', b: '\b', a: '\x07' };
/** Matches one word: unquoted text, and then an optional part in double or single quotes that ends the word. */
const WORD =
  /[ \t\r]*(?=[^ \t\r])([^ \t\r"']*)(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\'|\\(?!'))*)')?(?![^ \t\r])/sy;
/**
 * Matches an HTTP request line or Host header. A browser always sends these before any content that a web page
 * controls, so refusing them keeps a page from sending commands.
 */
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

/** Splits a Latin-1 line into arguments, as Redis does. */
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
