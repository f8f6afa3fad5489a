import fc from 'fast-check';
import { expect, test } from 'vitest';
import { chunked, chunkSizes } from '../../../spec/support/chunks.js';
import { encode } from '../../../spec/support/resp.js';
import { SiderError } from '../../errors.js';
import { slotsFrom, textAt } from '../args.js';
import { CommandSplitter } from './command-splitter.js';

function split(chunks) {
  const splitter = Object.assign(new CommandSplitter(), { maxArgBytes: 5000, maxCommandBytes: 20_000 });
  const { request } = splitter;
  const commands = [];
  try {
    for (const chunk of chunks) {
      for (splitter.push(chunk); splitter.next();)
        commands.push(slotsFrom(request, 0).map((slot) => textAt(request, slot)));
    }
  } catch (error) {
    if (!(error instanceof SiderError)) throw error;
    commands.push(error.code);
  }
  return commands;
}

const word = fc.uint8Array({ maxLength: 300 }).map((bytes) => Buffer.from(bytes).toString('latin1'));
const manyWords = fc.array(fc.string({ maxLength: 3 }), { minLength: 30, maxLength: 40, size: 'max' });
const commands = fc.array(fc.oneof(fc.array(word, { minLength: 1 }), manyWords));
const typed = (words) =>
  Buffer.from(
    `${words.map((text) => `"${Buffer.from(text, 'latin1').toString('hex').replace(/../g, '\\x$&')}"`).join(' ')}\n`,
  );

test('commands come out as they went in, as arrays or inline, however the stream is cut', () => {
  fc.assert(
    fc.property(commands, chunkSizes, (sent, sizes) => {
      const bytes = Buffer.concat(sent.map((words, at) => (at % 3 === 2 ? typed(words) : encode(words))));
      expect(split(chunked(bytes, sizes))).toEqual(sent);
    }),
  );
});

test('a damaged stream gives the same commands and error however it is cut', () => {
  fc.assert(
    fc.property(
      commands,
      fc.nat(),
      fc.constantFrom(...Buffer.from('*$\r\n9-"\0')),
      chunkSizes,
      (sent, at, byte, sizes) => {
        const bytes = Buffer.concat([...sent, ['ping']].map(encode));
        bytes[at % bytes.length] = byte;
        expect(split(chunked(bytes, sizes))).toEqual(split([bytes]));
      },
    ),
  );
});
