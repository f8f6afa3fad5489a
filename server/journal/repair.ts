import fs from 'node:fs';
import { basename, join } from 'node:path';
import { chunksOf, type DataFile, type Directory } from './directory.js';
import { FILE_HEADER_BYTES, fileHeader, hasSoundBody, RECORD_HEADER_BYTES, recordSize } from './format.js';
import { isEndRecord } from './player.js';
import { Recorder } from './recorder.js';

export interface Salvage {
  readonly keptRecords: number;
  readonly droppedBytes: number;
}

/** Gives the sound records of a file, searching past whatever lies between them. */
function* soundRecords(path: string): Generator<Buffer> {
  let leftBytes = fs.statSync(path).size - FILE_HEADER_BYTES;
  let rest: Buffer = Buffer.alloc(0);
  for (const chunk of chunksOf(path, FILE_HEADER_BYTES)) {
    rest = Buffer.concat([rest, chunk]);
    let at = 0;
    while (at + RECORD_HEADER_BYTES <= rest.length) {
      // The length is looked at first, since it rules most places out more cheaply than the checksum.
      const length = rest.readUInt32LE(at);
      const size =
        length > 0 && at + RECORD_HEADER_BYTES + length <= leftBytes ? recordSize(rest, at) : undefined;
      if (size !== undefined && at + size > rest.length) break;
      if (size !== undefined && hasSoundBody(rest.subarray(at, at + size)))
        yield rest.subarray(at, at + size);
      // A sound header is believed, so that a value which looks like a record is not taken for one.
      at += size ?? 1;
    }
    rest = rest.subarray(at);
    leftBytes -= at;
  }
}

/** Replaces a file that is damaged or missing by one with its sound records, having copied it to `aside`. */
export async function repairFile(
  directory: Directory,
  { kind, path }: DataFile,
  aside: string,
): Promise<Salvage> {
  const isThere = fs.existsSync(path);
  let droppedBytes = isThere ? Math.max(fs.statSync(path).size - FILE_HEADER_BYTES, 0) : 0;
  let keptRecords = 0;
  if (isThere) fs.copyFileSync(path, join(aside, basename(path)));
  await directory.write(path, async (handle) => {
    await handle.writeFile(fileHeader(kind));
    for (const record of isThere ? soundRecords(path) : []) {
      droppedBytes -= record.length;
      if (isEndRecord(record.subarray(RECORD_HEADER_BYTES))) continue;
      await handle.writeFile(record);
      keptRecords++;
    }
    if (kind === 'journal') return;
    const recorder = new Recorder({ nowMs: 0, lastToken: 0 });
    recorder.end();
    await handle.writeFile(recorder.take({ keep: true }));
  });
  return { keptRecords, droppedBytes };
}
