import { badArgument } from '../../protocol/errors.js';
import { decodeText, readBytes } from './text-file.js';

const DER_SEQUENCE = 0x30;

/**
 * Reads a certificate or a key, and repairs what pasting does to one: indentation, blank lines, and line breaks
 * that are CR or a written `\n`. An empty file gives an empty string. `name` is the flag that errors mention.
 */
export function readPemFile(name: string, path: string, kind: 'certificate' | 'private key'): string {
  const bytes = readBytes(name, path);
  if (bytes[0] === DER_SEQUENCE && !bytes.includes('-----BEGIN'))
    throw badArgument(`${name} looks like DER or PKCS #12; convert it to PEM`);
  const lines = decodeText(name, path, bytes).split(/[\r\n]|\\[rn]/);
  const pem = lines.map((line) => line.trim() && `${line.trim()}\n`).join('');
  if (bytes.length > 0 && !pem.includes(`${kind.toUpperCase()}-----`))
    throw badArgument(`${name} holds no PEM ${kind}`);
  if (kind === 'private key' && /BEGIN ENCRYPTED|^Proc-Type:.*ENCRYPTED/m.test(pem))
    throw badArgument(`${name} is protected by a passphrase; remove that with openssl pkey`);
  return pem;
}
