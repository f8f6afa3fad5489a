import fs from 'node:fs';
import { basename, join } from 'node:path';
import { NO_OFFSETS } from './clock-offsets.js';
import { chunksOf, type DataFile, type Directory } from './directory.js';
import { FILE_HEADER_BYTES, fileHeader, hasValidBody, RECORD_HEADER_BYTES, recordSize } from './format.js';
import { RecordWriter } from './record-writer.js';
import { isEndRecord } from './replayer.js';

export interface RepairResult {
  readonly keptRecords: number;
  readonly droppedBytes: number;
}

/** Yields the intact records of a file, and skips the damaged bytes between them. */
function* validRecords(path: string): Generator<Buffer> {
  let leftBytes = fs.statSync(path).size - FILE_HEADER_BYTES;
  let rest: Buffer = Buffer.alloc(0);
  for (const chunk of chunksOf(path, FILE_HEADER_BYTES)) {
    rest = Buffer.concat([rest, chunk]);
    let at = 0;
    while (at + RECORD_HEADER_BYTES <= rest.length) {
      // The length is checked first, because it rules out most offsets more cheaply than the checksum does.
      const length = rest.readUInt32LE(at);
      const size =
        length > 0 && at + RECORD_HEADER_BYTES + length <= leftBytes ? recordSize(rest, at) : undefined;
      if (size !== undefined && at + size > rest.length) break;
      if (size !== undefined && hasValidBody(rest.subarray(at, at + size)))
        yield rest.subarray(at, at + size);
      // A valid header's length is trusted even if the body is damaged, so that a stored value which looks like a
      // record is not mistaken for one.
      at += size ?? 1;
    }
    rest = rest.subarray(at);
    leftBytes -= at;
  }
}

/**
 * Copies a damaged file to `quarantine`, and rewrites it with only its intact records. A missing file is replaced
 * by one with no data.
 */
export async function repairFile(
  directory: Directory,
  { kind, path }: DataFile,
  quarantine: string,
): Promise<RepairResult> {
  const exists = fs.existsSync(path);
  let droppedBytes = exists ? Math.max(fs.statSync(path).size - FILE_HEADER_BYTES, 0) : 0;
  let keptRecords = 0;
  if (exists) fs.copyFileSync(path, join(quarantine, basename(path)));
  await directory.write(path, async (handle) => {
    await handle.writeFile(fileHeader(kind));
    for (const record of exists ? validRecords(path) : []) {
      droppedBytes -= record.length;
      if (isEndRecord(record.subarray(RECORD_HEADER_BYTES))) continue;
      await handle.writeFile(record);
      keptRecords++;
    }
    if (kind === 'journal') return;
    const records = new RecordWriter({ nowMs: 0, lastToken: 0, offsets: NO_OFFSETS });
    records.end();
    await handle.writeFile(records.take({ keep: true }));
  });
  return { keptRecords, droppedBytes };
}
