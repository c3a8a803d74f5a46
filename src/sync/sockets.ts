import { once } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import { connect, createServer, type Socket } from 'node:net';
import { systemCode } from '../base/errors.js';

/** The most bytes in a socket's address. Node cuts a longer one short without a word. */
const LONGEST_ADDRESS = 107;

/** Listens on a socket file, which works across network and PID namespaces. Gives a function that removes it. */
export async function listenIn(directory: string, name: string, serve: (socket: Socket) => void): Promise<() => void> {
  const { address, release } = addressOf(directory, name);
  const server = createServer((socket) => serve(socket.on('error', () => {})));
  try {
    await once(server.listen(address).unref(), 'listening');
  } catch (error) {
    release();
    throw error;
  }
  return () => {
    server.close();
    release();
  };
}

/** Gives `undefined` if no process listens there. */
export async function connectIn(directory: string, name: string): Promise<Socket | undefined> {
  const { address, release } = addressOf(directory, name);
  try {
    const socket = connect(address).on('error', () => {});
    await once(socket, 'connect');
    return socket;
  } catch (error) {
    if (['ECONNREFUSED', 'ENOENT'].includes(systemCode(error) ?? '')) return undefined;
    throw error;
  } finally {
    release();
  }
}

function addressOf(directory: string, name: string): { address: string; release: () => void } {
  const address = `${directory}/${name}`;
  if (Buffer.byteLength(address) <= LONGEST_ADDRESS) return { address, release: () => {} };
  const descriptor = openSync(directory, 'r');
  return { address: `/proc/self/fd/${descriptor}/${name}`, release: () => closeSync(descriptor) };
}
