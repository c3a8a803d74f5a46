import { once } from 'node:events';
import { request as plain } from 'node:http';
import { request as secure } from 'node:https';
import { buffer } from 'node:stream/consumers';
import { listen } from './processes.js';

/** One request. Unlike `fetch`, it sends the path exactly as given. */
export async function send(address, path, { body, ...options } = {}) {
  const request = (address.startsWith('https') ? secure : plain)(address, { ...options, path });
  const [response] = await once(request.end(body), 'response');
  return { status: response.statusCode, headers: response.headers, body: await buffer(response) };
}

/** Starts `server` on a free loopback port. */
export async function serve(server) {
  const port = await listen(server);
  return {
    port,
    address: `${server.cert ? 'https' : 'http'}://127.0.0.1:${port}`,
    async stop() {
      server.close().closeAllConnections();
    },
  };
}
