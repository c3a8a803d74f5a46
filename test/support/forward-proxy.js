import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, request as forward } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import { connect, createServer as createTcpServer } from 'node:net';
import { listen } from './processes.js';

// Proxies for `--proxy`. Whatever host they are asked for, they go to that port on loopback. Each notes what it is asked
// in `asked`, and with `login` wants that `USER:PASSWORD`.

async function started(server, scheme, asked) {
  const sockets = new Set();
  server.on('connection', (socket) => sockets.add(socket.on('error', () => {})));
  const host = `127.0.0.1:${await listen(server)}`;
  return {
    asked,
    url: (login) => `${scheme}://${login ? `${login}@` : ''}${host}`,
    stop() {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}

function splice(client, port, greeting) {
  const upstream = connect(port, '127.0.0.1', () => {
    client.write(greeting);
    client.pipe(upstream).pipe(client);
  });
  upstream.on('error', () => client.destroy());
  client.on('error', () => {}).on('close', () => upstream.destroy());
}

/** RFC 9110's proxy, with CONNECT. `tls` is its own certificate, and `refusal` a status for every request. */
export function startHttpProxy({ login, tls, refusal } = {}) {
  const asked = [];
  const server = tls ? createTlsServer({ cert: readFileSync(tls.cert), key: readFileSync(tls.key) }) : createServer();
  const statusFor = ({ headers }) =>
    login && headers['proxy-authorization'] !== `Basic ${Buffer.from(login).toString('base64')}` ? 407 : refusal;

  server.on('request', (incoming, outgoing) => {
    const { method, url, headers } = incoming;
    const { origin, port } = new URL(url);
    asked.push(`${method} ${origin}`);
    if (statusFor(incoming)) return outgoing.writeHead(statusFor(incoming), { 'content-type': 'text/html' }).end('No.');
    const target = { host: '127.0.0.1', port, method, path: url.slice(origin.length), headers, agent: false };
    const upstream = forward(target, (reply) => reply.pipe(outgoing.writeHead(reply.statusCode, reply.headers)));
    incoming.pipe(upstream.on('error', () => outgoing.destroy()));
  });
  server.on('connect', (incoming, client) => {
    asked.push(`CONNECT ${incoming.url}`);
    if (statusFor(incoming)) client.end(`HTTP/1.1 ${statusFor(incoming)} No\r\ncontent-length: 0\r\n\r\n`);
    else splice(client, Number(incoming.url.split(':').at(-1)), 'HTTP/1.1 200 OK\r\n\r\n');
  });
  return started(server, tls ? 'https' : 'http', asked);
}

/** RFC 1928's proxy, with the login of RFC 1929, for targets that are given by name. */
export function startSocksProxy({ login } = {}) {
  const asked = [];
  async function negotiate(client) {
    // Each side waits for the other, so one read is one message.
    const exchange = async (...bytes) => (client.write(Buffer.from(bytes)), (await once(client, 'data'))[0]);
    await once(client, 'data');
    let message = await exchange(5, login ? 2 : 0);
    if (login) {
      const userEnd = 2 + message[1];
      if (`${message.subarray(2, userEnd)}:${message.subarray(userEnd + 1)}` !== login)
        return client.end(Buffer.from([1, 1]));
      message = await exchange(1, 0);
    }
    const port = message.readUInt16BE(message.length - 2);
    asked.push(`SOCKS ${message.subarray(5, -2)}:${port}`);
    splice(client, port, Buffer.from([5, 0, 0, 1, 127, 0, 0, 1, 0, 0]));
  }
  const server = createTcpServer((client) => void negotiate(client).catch(() => client.destroy()));
  return started(server, 'socks5', asked);
}
