import { connect } from 'node:net';

const BATCH = 256;
const LF = 0x0a;

/** Names a key in the same way as `redis-benchmark -r`. */
export const keyAt = (index: number): string => `key:${`${index}`.padStart(12, '0')}`;

export function encodeLine(line: string): string {
  const words = line.split(' ');
  return words.reduce((text, word) => `${text}$${word.length}\r\n${word}\r\n`, `*${words.length}\r\n`);
}

/**
 * Sends commands, with up to two batches in flight, until `lineAt` returns false. Returns how many it sent.
 * Each command's reply must be a single line.
 */
export async function pour(port: number, lineAt: (index: number) => string | false): Promise<number> {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true });
  let [sent, answered] = [0, 0];
  const send = (): void => {
    let text = '';
    for (let line; sent < answered + 2 * BATCH && (line = lineAt(sent)) !== false; sent++)
      text += encodeLine(line);
    if (text !== '') socket.write(text, 'latin1');
  };
  send();
  for await (const chunk of socket as AsyncIterable<Buffer>) {
    if (chunk.includes('-'))
      throw new Error(
        `a command was refused: ${chunk.toString('latin1', chunk.indexOf('-')).split('\r')[0]}`,
      );
    for (const byte of chunk) if (byte === LF) answered++;
    if (sent - answered <= BATCH) send();
    if (answered === sent) return sent;
  }
  throw new Error('the server closed the connection');
}
