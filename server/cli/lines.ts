import { badArgument } from '../../protocol/errors.js';

export const MAX_LINE_BYTES = 128 * 1024 * 1024;

const LF = 0x0a;
const CR = 0x0d;
const UTF8_BOM = Buffer.from([0xef, 0xbb, 0xbf]);

type Chunks = AsyncIterable<Buffer> | Iterable<Buffer>;

/**
 * Drops a byte-order mark, and converts UTF-16 that has one, as PowerShell writes it, to UTF-8. Other bytes
 * pass through unchanged.
 */
async function* withoutByteOrderMark(input: Chunks): AsyncGenerator<Buffer> {
  let head: Buffer | undefined = Buffer.alloc(0);
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  for await (let chunk of input) {
    if (head !== undefined) {
      chunk = head = Buffer.concat([head, chunk]);
      if (head.length < UTF8_BOM.length) continue;
      head = undefined;
      const start = chunk.readUInt16BE(0);
      if (start === 0xfffe || start === 0xfeff)
        decoder = new TextDecoder(start === 0xfffe ? 'utf-16le' : 'utf-16be');
      else if (chunk[0] === 0 || chunk[1] === 0)
        throw badArgument('the input looks like UTF-16; save it as UTF-8');
      else if (UTF8_BOM.equals(chunk.subarray(0, UTF8_BOM.length))) chunk = chunk.subarray(UTF8_BOM.length);
    }
    yield decoder === undefined ? chunk : Buffer.from(decoder.decode(chunk, { stream: true }));
  }
  if (head !== undefined && !(head.length === 2 && head[0]! >= 0xfe)) yield head;
}

/** Yields the lines of a stream as bytes, whether they end in LF, CRLF or CR. */
export async function* linesOf(input: Chunks, maxLineBytes = MAX_LINE_BYTES): AsyncGenerator<Buffer> {
  let parts: Buffer[] = [];
  let length = 0;
  let previous = 0;
  for await (const chunk of withoutByteOrderMark(input)) {
    let start = 0;
    for (let at = 0; at < chunk.length; previous = chunk[at++]!) {
      if (chunk[at] !== LF && chunk[at] !== CR) {
        if (++length > maxLineBytes) throw badArgument(`a line is longer than ${maxLineBytes} bytes`);
        continue;
      }
      if (chunk[at] === CR || previous !== CR) yield Buffer.concat([...parts, chunk.subarray(start, at)]);
      [parts, length, start] = [[], 0, at + 1];
    }
    parts.push(chunk.subarray(start));
  }
  if (length > 0) yield Buffer.concat(parts);
}
