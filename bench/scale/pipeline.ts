import { connect } from 'node:net';

const BATCH = 256;
const [LF, MINUS] = [0x0a, 0x2d];

/** Names a key in the same way as `redis-benchmark -r`. */
export const keyAt = (index: number): string => `key:${`${index}`.padStart(12, '0')}`;

export function encodeCommand(command: string): string {
  const args = command.split(' ');
  return args.reduce((text, arg) => `${text}$${arg.length}\r\n${arg}\r\n`, `*${args.length}\r\n`);
}

/**
 * Sends commands, with up to two batches in flight, until `commandAt` returns false. Returns how many it sent.
 * Each command's reply must have the given number of lines.
 */
export async function sendPipelined(
  port: number,
  commandAt: (index: number) => string | false,
  linesPerReply = 1,
): Promise<number> {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true });
  let [sent, answered, lines, previous] = [0, 0, 0, LF];
  const send = (): void => {
    let text = '';
    for (let command; sent < answered + 2 * BATCH && (command = commandAt(sent)) !== false; sent++)
      text += encodeCommand(command);
    if (text !== '') socket.write(text, 'latin1');
  };
  send();
  for await (const chunk of socket as AsyncIterable<Buffer>) {
    for (let at = 0; at < chunk.length; previous = chunk[at++]!) {
      if (chunk[at] === LF) lines++;
      else if (previous === LF && chunk[at] === MINUS)
        throw new Error(`a command was refused: ${chunk.toString('latin1', at).split('\r')[0]}`);
    }
    answered = Math.floor(lines / linesPerReply);
    if (sent - answered <= BATCH) send();
    if (answered === sent) return sent;
  }
  throw new Error('the server closed the connection');
}

/** Sends commands in one write, and waits for their replies, whatever their shape. None may be an error. */
export async function sendAll(port: number, commands: readonly string[]): Promise<void> {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true });
  socket.write([...commands, 'echo done'].map(encodeCommand).join(''), 'latin1');
  let replies = '\n';
  for await (const chunk of socket as AsyncIterable<Buffer>) {
    if (!(replies += chunk.toString('latin1')).endsWith('done\r\n')) continue;
    const error = /\n-([A-Z].*)/.exec(replies)?.[1];
    if (error !== undefined) throw new Error(`${commands[0]?.slice(0, 60)} was refused: ${error}`);
    return;
  }
  throw new Error('the server closed the connection');
}
