import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';

/** A TCP server on a free port of loopback, for the length of one test. */
export async function tcpServer(onSocket) {
  const sockets = new Set();
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket);
    socket.on('error', () => {}).on('close', () => sockets.delete(socket));
    onSocket(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const cut = () => sockets.forEach((socket) => socket.destroy());
  onTestFinished(() => {
    server.close();
    cut();
  });
  const { port } = server.address();
  return { port, url: `sider://127.0.0.1:${port}`, sockets, cut };
}

/** Stands between clients and a server, and fails on demand. */
export async function proxyTo(port) {
  const proxy = {
    /** Where new connections go. */
    target: port,
    /** Whether new connections are closed at once. */
    isDown: false,
    /** How many more bytes pass in each direction. The rest vanish, with the connection left open. */
    requestBudget: Infinity,
    replyBudget: Infinity,
    bytesFromClients: 0,
    connections: 0,
  };
  const forward = (from, to, budget) => {
    from.on('data', (chunk) => {
      const passed = chunk.subarray(0, Math.min(chunk.length, proxy[budget]));
      proxy[budget] -= passed.length;
      if (passed.length > 0) to.write(passed);
    });
    from.on('close', () => to.destroySoon());
  };
  const server = await tcpServer((client) => {
    proxy.connections++;
    if (proxy.isDown) return client.destroy();
    const upstream = connect({ host: '127.0.0.1', port: proxy.target, noDelay: true }).on('error', () => {});
    client.on('data', (chunk) => (proxy.bytesFromClients += chunk.length));
    forward(client, upstream, 'requestBudget');
    forward(upstream, client, 'replyBudget');
  });
  const heal = () => Object.assign(proxy, { isDown: false, requestBudget: Infinity, replyBudget: Infinity });
  const fail = () => {
    proxy.isDown = true;
    server.cut();
  };
  return Object.assign(proxy, server, { heal, fail });
}
