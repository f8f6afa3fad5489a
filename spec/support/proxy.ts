import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { onTestFinished } from 'vitest';

/** Starts a TCP server on a free loopback port, which closes when the test ends. */
export async function tcpServer(onSocket, options = {}) {
  const sockets = new Set();
  const server = createServer({ noDelay: true, ...options }, (socket) => {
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

/** Starts a TCP proxy in front of a server. A test can make it close connections or drop bytes. */
export async function proxyTo(port, { allowHalfOpen = false } = {}) {
  const proxy = {
    /** The port to which new connections are forwarded. */
    target: port,
    /** Whether new connections are closed at once. */
    isDown: false,
    /** How many more bytes pass in each direction. The rest are dropped, and the connection stays open. */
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
  const server = await tcpServer(
    (client) => {
      proxy.connections++;
      if (proxy.isDown) return client.destroy();
      const upstream = connect({ host: '127.0.0.1', port: proxy.target, noDelay: true }).on(
        'error',
        () => {},
      );
      client.on('data', (chunk) => (proxy.bytesFromClients += chunk.length));
      forward(client, upstream, 'requestBudget');
      forward(upstream, client, 'replyBudget');
      if (allowHalfOpen) client.on('end', () => upstream.end());
    },
    { allowHalfOpen },
  );
  const heal = () => Object.assign(proxy, { isDown: false, requestBudget: Infinity, replyBudget: Infinity });
  const fail = () => {
    proxy.isDown = true;
    server.cut();
  };
  return Object.assign(proxy, server, { heal, fail });
}
