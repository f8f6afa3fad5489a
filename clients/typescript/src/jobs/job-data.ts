import { badArgument, messageOf, SiderError } from '../../../../protocol/errors.js';
import { MAX_JSON_DEPTH } from '../../../../protocol/json.js';
import { printable } from '../../../../protocol/quote.js';

/** A value that JSON would drop or change, and the keys that lead to it, innermost first. */
interface Fault {
  readonly what: string;
  readonly path: (string | number)[];
}

function faultInObject(value: object, depth: number): Fault | undefined {
  if (Array.isArray(value)) {
    for (let index = 0; index < value.length; index++) {
      const fault = faultIn(value[index], depth + 1);
      if (fault !== undefined) return (fault.path.push(index), fault);
    }
    return undefined;
  }
  // A Buffer has a `toJSON` too, but nothing turns its result back into bytes.
  if (ArrayBuffer.isView(value)) return { what: 'bytes, which you can send as base64', path: [] };
  const kind = Object.prototype.toString.call(value);
  if (kind === '[object Date]' && Number.isNaN(Number(value))) return { what: 'an invalid date', path: [] };
  if (typeof (value as Date).toJSON === 'function') return undefined;
  if (kind !== '[object Object]')
    return { what: `of the class ${kind.slice('[object '.length, -1)}`, path: [] };
  for (const key of Object.keys(value)) {
    const item = (value as Record<string, unknown>)[key];
    const fault = item === undefined ? undefined : faultIn(item, depth + 1);
    if (fault !== undefined) return (fault.path.push(key), fault);
  }
  return undefined;
}

function faultIn(value: unknown, depth: number): Fault | undefined {
  if (typeof value === 'string' || typeof value === 'boolean' || value === null) return undefined;
  if (typeof value === 'number') return Number.isFinite(value) ? undefined : { what: `${value}`, path: [] };
  if (typeof value !== 'object')
    return { what: value === undefined ? 'undefined' : `a ${typeof value}`, path: [] };
  if (depth === MAX_JSON_DEPTH) throw notJson(`it holds itself, or is nested over ${MAX_JSON_DEPTH} deep`);
  return faultInObject(value, depth);
}

function notJson(why: string, cause?: unknown): SiderError {
  return Object.assign(
    badArgument(`a job's data must be JSON, but ${printable(why)}`),
    cause ? { cause } : {},
  );
}

/** Like `JSON.stringify`, but it throws for a value that would not arrive as it was given, such as a `Map` or `NaN`. */
export function encodeJobData(data: unknown): string {
  try {
    const fault = faultIn(data, 0);
    if (fault !== undefined)
      throw notJson(`${['data', ...fault.path.reverse()].join('.').slice(0, 200)} is ${fault.what}`);
    const text = JSON.stringify(data) as string | undefined;
    if (text === undefined) throw notJson('its toJSON returns nothing');
    return text;
  } catch (error) {
    throw error instanceof SiderError ? error : notJson(messageOf(error), error);
  }
}
