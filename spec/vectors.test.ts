import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { ALL_COMMANDS } from '../protocol/commands/lookup.js';
import { FrameWriter } from '../protocol/wire/frame-writer.js';
import { writeRequest } from '../protocol/wire/write-request.js';
import { parseInvocation } from '../server/cli/invocation.js';
import { splitWords } from '../server/cli/words.js';
import { ON_REDIS } from './support/on-redis.js';
import { sandbox } from './support/sandbox.js';

const load = (version) => JSON.parse(readFileSync(`spec/vectors/version-${version}.json`, 'utf8'));
const bytes = (hex) => Buffer.from(hex, 'hex');

test.for([1, 2])('each request of version %i gets its recorded reply', async (version) => {
  const wire = await (await sandbox()).wire();
  for (const { command, request, reply } of load(version)) {
    expect(await wire.ask1(bytes(request)), command).toBe(bytes(reply).toString('latin1'));
  }
});

test.for([1, 2])(
  'the requests of version %i give the same replies when sent as one packet',
  async (version) => {
    const wire = await (await sandbox()).wire();
    const [requests, replies] = ['request', 'reply'].map((side) =>
      load(version)
        .map((step) => step[side])
        .join(''),
    );
    // A node gives no queued value to a waiting command whose client has closed its side.
    wire.socket[ON_REDIS ? 'write' : 'end'](bytes(requests));
    expect((await wire.read(replies.length / 2)).toString('hex')).toBe(replies);
  },
);

test("the client's encoder writes the recorded requests", () => {
  const internal = ALL_COMMANDS.filter((command) => command.internal).map(({ name }) => name.toUpperCase());
  for (const { command: line, id, request } of load(2).filter(
    ({ command }) => !internal.includes(command.split(' ')[0]),
  )) {
    const { command, args } = parseInvocation(splitWords(Buffer.from(line)));
    const writer = new FrameWriter();
    writeRequest(writer, command, id, args);
    expect(writer.take().toString('hex'), line).toBe(request);
  }
});
