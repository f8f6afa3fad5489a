// Normalizes request paths, and matches them against the paths of rules.
import { badArgument } from '../../../../protocol/errors.js';
import { describeValue } from '../../../../protocol/quote.js';

/** A path's segments: decoded, in lower case, and without the empty one that a trailing slash makes. */
export type PathSegments = readonly string[];

/** Matches what routers disagree on: empty segments, dot segments, backslashes and semicolons. */
const AMBIGUOUS = /\/\/|[\\;]|\/(\.|%2e){1,2}(\/|$)/i;

/** Returns a request's target without its origin, query and fragment. */
export function pathOf(target: string): string {
  const path = target.replace(/[?#].*/s, '').replace(/^[a-z][a-z\d+.-]*:\/\/[^/\\]*/i, '');
  return path === '' ? '/' : path;
}

/**
 * Returns the paths that routers find in a request's target. They disagree if it does not start with a slash: some
 * end the host at the next slash even after a `?`, and some take any first character for a slash.
 */
export function pathsOf(target: string): string[] {
  if (target.startsWith('/')) return [target.slice(0, target.search(/[?#]|$/))];
  const lax = `/${target.replace(/^https?:\/\/.*?\//s, '/').slice(1)}`;
  return [...new Set([pathOf(target), pathOf(lax)])];
}

function normalizeSegment(segment: string): string {
  if (!segment.includes('%')) return segment.toLowerCase();
  const decode = (escapes: string): string => Buffer.from(escapes.replaceAll('%', ''), 'hex').toString();
  return segment.replace(/(%[\da-f]{2})+/gi, decode).toLowerCase();
}

export function splitPath(path: string): PathSegments {
  const inner = path.slice(path.startsWith('/') ? 1 : 0, path.endsWith('/') ? -1 : undefined);
  return inner === '' ? [] : inner.split('/').map(normalizeSegment);
}

/**
 * Returns each way in which a router might interpret a path. There is nearly always just one. If there are
 * more, the caller applies the rules of all of them, so that an unusual spelling can neither avoid a strict
 * rule nor match only a lax one.
 */
export function interpretationsOf(paths: readonly string[]): PathSegments[] {
  if (paths.length === 1 && !AMBIGUOUS.test(paths[0]!)) return [splitPath(paths[0]!)];
  return paths.flatMap((path) => (AMBIGUOUS.test(path) ? spellingsOf(path) : path)).map(splitPath);
}

function spellingsOf(path: string): string[] {
  const resolved = (text: string): string[] =>
    URL.canParse(text, 'http://h') ? [new URL(text, 'http://h').pathname] : [];
  let spellings = [path, path.replace(/;.*/s, '')];
  spellings = spellings.flatMap((text) => [text, text.replaceAll('\\', '/')]);
  spellings = spellings.flatMap((text) => [text, text.replace(/\/+/g, '/')]);
  spellings = spellings.flatMap((text) => [text, ...resolved(text)]);
  return [...new Set(spellings)];
}

/** A route such as `/login`, `/users/:id/orders` or `/api/*`. The star matches zero or more segments. */
export class RoutePattern {
  /** An undefined item matches any one segment. */
  readonly #segments: (string | undefined)[];
  readonly #isPrefix: boolean;

  constructor(text: unknown) {
    const [, fixed, star] =
      (typeof text === 'string' && /^((?:\/(?::\w+|[^/:*?#(){}]+))*)(?:(\/\*\w*|^\*)|\/)?$/.exec(text)) || [];
    if (fixed === undefined || text === '') {
      throw badArgument(`path must be like /login, /users/:id or /api/*, not ${describeValue(text)}`);
    }
    this.#segments = fixed
      .split('/')
      .slice(1)
      .map((segment) => (segment.startsWith(':') ? undefined : normalizeSegment(segment)));
    this.#isPrefix = star !== undefined;
  }

  matches(path: PathSegments): boolean {
    const segments = this.#segments;
    if (this.#isPrefix ? path.length < segments.length : path.length !== segments.length) return false;
    return segments.every((segment, index) => segment === undefined || segment === path[index]);
  }
}
