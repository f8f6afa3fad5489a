import { connect } from 'node:net';

const BATCH = 256;
const LF = 0x0a;

/** Names a key in the same way as `redis-benchmark -r`. */
export const keyAt = (index: number): string => `key:${`${index}`.padStart(12, '0')}`;

export function encodeCommand(command: string): string {
  const args = command.split(' ');
  return args.reduce((text, arg) => `${text}$${arg.length}\r\n${arg}\r\n`, `*${args.length}\r\n`);
}

/**
 * Sends commands, with up to two batches in flight, until `commandAt` returns false. Returns how many it sent.
 * Each command's reply must be a single line.
 */
export async function sendPipelined(
  port: number,
  commandAt: (index: number) => string | false,
): Promise<number> {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true });
  let [sent, answered] = [0, 0];
  const send = (): void => {
    let text = '';
    for (let command; sent < answered + 2 * BATCH && (command = commandAt(sent)) !== false; sent++)
      text += encodeCommand(command);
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
