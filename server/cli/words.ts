import { badArgument } from '../../protocol/errors.js';

const ESCAPES: Partial<Record<string, string>> = { n: '\n', r: '\r', t: '\t', '"': '"', '\\': '\\' };

const isBlank = (char: string | undefined): boolean => char === ' ' || char === '\t';

/**
 * Splits a line at spaces and tabs. A word that starts with a quote runs to the closing one, and double
 * quotes take the escapes `\n`, `\r`, `\t`, `\"`, `\\` and `\xNN`. Elsewhere a quote is an ordinary
 * character, so that `it's` and `{"a":1}` need no quoting. A line that starts with `#` has no words.
 */
export function splitWords(line: Buffer): Buffer[] {
  const text = line.toString('latin1');
  const words: Buffer[] = [];
  for (let at = 0; ;) {
    while (isBlank(text[at])) at++;
    if (at >= text.length || (words.length === 0 && text[at] === '#')) return words;
    const start = at;
    if (text[start] === '"' || text[start] === "'") {
      at = closingQuote(text, start) + 1;
      if (at < text.length && !isBlank(text[at]))
        throw badArgument('a closing quote must be followed by a space');
      const inner = text.slice(start + 1, at - 1);
      words.push(Buffer.from(text[start] === '"' ? unescape(inner) : inner, 'latin1'));
    } else {
      while (at < text.length && !isBlank(text[at])) at++;
      words.push(line.subarray(start, at));
    }
  }
}

function closingQuote(text: string, start: number): number {
  const mark = text[start];
  for (let at = start + 1; at < text.length; at++) {
    if (text[at] === mark) return at;
    if (text[at] === '\\' && mark === '"') at++;
  }
  throw badArgument(`the quote ${mark} is never closed`);
}

function unescape(text: string): string {
  return text.replace(/\\(?:x([0-9a-fA-F]{2})|(.))/gs, (_, hex: string | undefined, char: string) => {
    const meant = hex === undefined ? ESCAPES[char] : String.fromCharCode(parseInt(hex, 16));
    if (meant !== undefined) return meant;
    throw badArgument('unknown escape in double quotes; write a backslash as \\\\, or use single quotes');
  });
}
