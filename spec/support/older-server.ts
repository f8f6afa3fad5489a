import { connect } from 'node:net';
import { FrameSplitter } from '../../protocol/wire/frame-splitter.js';
import { FrameWriter } from '../../protocol/wire/frame-writer.js';
import { tcpServer } from './proxy.js';

const LAST_TYPE_BEFORE_LEASES = 67;
const UNKNOWN_TYPE = 255;

/** Starts a proxy that makes a server answer the commands that came with leases as an older one does. */
export async function olderServer(port) {
  const proxy = await tcpServer((client) => {
    const upstream = connect({ host: '127.0.0.1', port, noDelay: true }).on('error', () => {});
    const [splitter, writer] = [new FrameSplitter(Infinity, 2), new FrameWriter()];
    upstream.pipe(client).on('close', () => upstream.destroy());
    client.on('data', (chunk) => {
      for (splitter.push(chunk); splitter.next();) {
        const { type, content } = splitter;
        if (type > LAST_TYPE_BEFORE_LEASES) proxy.unknownCommands++;
        writer.beginFrame(type > LAST_TYPE_BEFORE_LEASES ? UNKNOWN_TYPE : type, content.uint32('id'));
        writer.raw(content.bytes, content.at, content.end);
        writer.endFrame();
      }
      upstream.write(Buffer.from(writer.take()));
    });
  });
  return Object.assign(proxy, { unknownCommands: 0 });
}
