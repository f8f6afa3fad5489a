// Reads the addresses out of the headers in which proxies pass them on.

/** Its value is always an address and a port, with no brackets around an IPv6 address. */
const CLOUDFRONT = 'cloudfront-viewer-address';

/** Returns the addresses in a header as they are written, nearest first. */
export function hopsOf(header: string, value: string): string[] {
  if (header === 'forwarded') return splitFromRight(value, ',').filter(Boolean).map(forParameterOf);
  const hops = value.split(',').map((hop) => hop.trim());
  return (header === CLOUDFRONT ? hops.map((hop) => hop.replace(/:\d+$/, '')) : hops).reverse();
}

/**
 * Splits at each separator that is outside a quoted string of RFC 7239, and returns the last part first. It reads
 * from the right, because proxies append: a quote that a client has left open then cannot hide what they added.
 */
function splitFromRight(text: string, separator: ',' | ';'): string[] {
  const parts: string[] = [];
  let end = text.length;
  let isQuoted = false;
  for (let at = end - 1; at >= 0; at--) {
    // Inside a string, a quote is either escaped or the one that opens it, which follows an equals sign.
    if (text[at] === '"' && !(isQuoted && text[at - 1] === '\\')) isQuoted = !isQuoted;
    if (isQuoted || text[at] !== separator) continue;
    parts.push(text.slice(at + 1, end).trim());
    end = at;
  }
  parts.push(text.slice(0, end).trim());
  return parts;
}

function forParameterOf(element: string): string {
  const value =
    splitFromRight(element, ';')
      .find((pair) => /^for=/i.test(pair))
      ?.slice('for='.length) ?? '';
  return /^".*"$/s.test(value) ? value.slice(1, -1).replace(/\\(.)/gs, '$1') : value;
}
