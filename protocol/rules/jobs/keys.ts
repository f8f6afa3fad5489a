// A job queue is a set of sorted rows. A key's first byte says what the row is. Its numbers take seven bytes each,
// big-endian, so that keys sort by them. An id has a u8 length before it.
//
//   key                             value
//   d, job number                   the job's data
//   128 + priority, due, job number the job, while it is ready or delayed
//   l, lease number                 the job, while it is leased
//   e, lease's end, lease number    nothing
//   x, death number                 the job and then its last error, while it is dead
//   y, id, death number             nothing
//   i, id                           for an id that its producer chose: when it is free again, or 0, and the job number
//   f, that time, job number        the id
const NUMBER_BYTES = 7;
const LOW_PART = 2 ** 32;
const FIRST_PRIORITY = 0x80;

const [DATA, LEASE, LEASE_END, DEAD, DEAD_ID, ID, ID_END] = Buffer.from('dlexyif');

/** Above every number in a key. */
export const END = Number.MAX_SAFE_INTEGER;

function writeNumber(key: Buffer, at: number, number: number): Buffer {
  const high = Math.floor(number / LOW_PART);
  const low = number | 0;
  key[at] = high >> 16;
  key[at + 1] = high >> 8;
  key[at + 2] = high;
  key[at + 3] = low >> 24;
  key[at + 4] = low >> 16;
  key[at + 5] = low >> 8;
  key[at + 6] = low;
  return key;
}

function readNumber(key: Buffer, at: number): number {
  return key.readUIntBE(at, 3) * LOW_PART + key.readUInt32BE(at + 3);
}

export const firstNumberOf = (key: Buffer): number => readNumber(key, 1);
export const lastNumberOf = (key: Buffer): number => readNumber(key, key.length - NUMBER_BYTES);

/** Keys reuse their buffers, so a key is valid only until this many more are made. */
const REUSED_KEYS = 8;
const keysOf = (numbers: number): Buffer[] =>
  Array.from({ length: REUSED_KEYS }, () => Buffer.alloc(1 + numbers * NUMBER_BYTES));
const [shortKeys, longKeys] = [keysOf(1), keysOf(2)];
let lastKey = 0;

function keyOf(kind: number, first: number, second?: number): Buffer {
  const key = (second === undefined ? shortKeys : longKeys)[(lastKey = (lastKey + 1) % REUSED_KEYS)]!;
  key[0] = kind;
  if (second !== undefined) writeNumber(key, 1 + NUMBER_BYTES, second);
  return writeNumber(key, 1, first);
}

function keyWithId(kind: number, id: string, number?: number): Buffer {
  const key = Buffer.allocUnsafe(2 + id.length + (number === undefined ? 0 : NUMBER_BYTES));
  key[0] = kind;
  key[1] = key.write(id, 2, 'latin1');
  return number === undefined ? key : writeNumber(key, 2 + id.length, number);
}

export const dataKey = (job: number): Buffer => keyOf(DATA!, job);
export const waitingKey = (priority: number, dueMs: number, job = 0): Buffer =>
  keyOf(FIRST_PRIORITY + priority, dueMs, job);
export const leaseKey = (lease: number): Buffer => keyOf(LEASE!, lease);
export const leaseEndKey = (endsMs: number, lease = 0): Buffer => keyOf(LEASE_END!, endsMs, lease);
export const deadKey = (death: number): Buffer => keyOf(DEAD!, death);
export const deadIdKey = (id: string, death: number): Buffer => keyWithId(DEAD_ID!, id, death);
export const idKey = (id: string): Buffer => keyWithId(ID!, id);
export const idEndKey = (endsMs: number, job = 0): Buffer => keyOf(ID_END!, endsMs, job);
