import type { FieldReader } from '../../protocol/wire/field-reader.js';
import type { FrameWriter } from '../../protocol/wire/frame-writer.js';

/**
 * How the machine's clocks relate to the server's time, in which every deadline is stored. A server that opens the
 * data works out from this how long it was down. An object never changes, so a new object means new offsets.
 */
export interface ClockOffsets {
  /** The system's date, minus the server's time. */
  readonly wallMs: number;
  /** Names the time from one boot of the machine to the next. It is empty where the system has no such name. */
  readonly bootId: string;
  /** The machine's monotonic clock, minus the server's time. It is valid only within that boot. */
  readonly bootMs: number;
}

/** The offsets of data that has none stored: the server's time is the date. */
export const NO_OFFSETS: ClockOffsets = { wallMs: 0, bootId: '', bootMs: 0 };

export function packOffsets({ wallMs, bootId, bootMs }: ClockOffsets, writer: FrameWriter): void {
  writer.int64(wallMs);
  writer.latin1(bootId);
  writer.int64(bootMs);
}

export function unpackOffsets(reader: FieldReader): ClockOffsets {
  const [wallMs, bootId, bootMs] = [reader.int64('offset'), reader.latin1('boot id'), reader.int64('offset')];
  if (Number.isSafeInteger(wallMs) && Number.isSafeInteger(bootMs)) return { wallMs, bootId, bootMs };
  throw new RangeError('a clock offset is out of range');
}
