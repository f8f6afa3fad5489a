// A list of numbers inside a field of the kind `value`.
import { SiderError } from '../errors.js';
import { FieldReader } from './field-reader.js';
import { FrameWriter } from './frame-writer.js';

const writer = new FrameWriter();

export function packVarints(numbers: readonly number[]): Buffer {
  for (const number of numbers) writer.varint(number);
  return Buffer.from(writer.take());
}

export function unpackVarints(name: string, bytes: Buffer, maxCount: number): number[] {
  const reader = new FieldReader();
  const numbers: number[] = [];
  for (reader.reset(bytes, 0, bytes.length); reader.remaining > 0;) {
    if (numbers.length === maxCount)
      throw new SiderError('TOO_MANY', `${name} holds at most ${maxCount} numbers`);
    numbers.push(reader.varint(name));
  }
  return numbers;
}
