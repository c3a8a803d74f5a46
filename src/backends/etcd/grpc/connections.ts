import { connect, type ClientHttp2Session } from 'node:http2';
import type { Socket } from 'node:net';
import { systemCode } from '../../../base/errors.js';
import { MiB } from '../../../base/units.js';
import type { Address } from '../../http/address.js';
import { DiagnosedError } from '../../http/diagnose.js';
import type { Pool } from '../../http/pool.js';
import type { Tls } from '../../http/tls.js';

export interface Connection {
  /** Settles once the server has spoken HTTP/2, and so has accepted the client's certificate. */
  readonly ready: Promise<ClientHttp2Session>;
  /** Later requests get another connection. */
  retire(): void;
}

/** In ms. */
const IDLE = 30_000;
/** HTTP/2 starts with 64 KiB, at which a large value would take many round trips. */
const WINDOW = 4 * MiB;

/** One HTTP/2 connection to each member, with the TLS files as they are now. */
export class Connections {
  readonly #current = new Map<Address, Connection & { tls: Tls }>();
  readonly #sockets = new Set<Socket>();
  #isClosed = false;

  to(address: Address, pool: Pool): Connection {
    const { tls } = pool;
    const known = this.#current.get(address);
    if (known?.tls === tls) return known;
    known?.retire();
    const retire = (): void => {
      if (this.#current.get(address) === connection) this.#current.delete(address);
      connection.ready.then((session) => session.close()).catch(() => {});
    };
    const connection = { tls, retire, ready: this.#open(address, pool, retire) };
    connection.ready.catch(retire);
    this.#current.set(address, connection);
    return connection;
  }

  close(): void {
    this.#isClosed = true;
    for (const socket of this.#sockets) socket.destroy();
  }

  async #open(address: Address, pool: Pool, retire: () => void): Promise<ClientHttp2Session> {
    const socket = await pool.dial(address, 'h2');
    this.#sockets.add(socket.on('close', () => this.#sockets.delete(socket)));
    const session = connect(address.socketPath === undefined ? address.label : 'http://localhost', {
      createConnection: () => socket,
      settings: { initialWindowSize: WINDOW },
      // In MB. Past it Node refuses streams, and the default is less than a few large writes at once.
      maxSessionMemory: 256,
    });
    // A request under way has its own timer, which keeps the process alive.
    session.unref();
    session.on('goaway', retire).setTimeout(IDLE, () => socket.destroy());
    if (this.#isClosed) socket.destroy();
    await new Promise((resolve, reject) => {
      const end = (error?: unknown): void => {
        reject(explained(error, address));
        retire();
        socket.destroy();
      };
      session.once('remoteSettings', resolve).on('error', end);
      // After an alert of TLS the session reports nothing, and waits for a close that never comes.
      socket.on('error', end).on('close', () => setImmediate(end));
    });
    session.setLocalWindowSize(WINDOW);
    return session;
  }
}

function explained(error: unknown, { secure }: Address): Error {
  const code = systemCode(error) ?? '';
  if (/^ERR_HTTP2_(SESSION_)?ERROR$|NO_APPLICATION_PROTOCOL/.test(code)) {
    const remedy = `Give one of its client URLs${secure ? '' : ', with https:// if it has TLS'}. A proxy before it must pass HTTP/2.`;
    return new DiagnosedError({ cause: 'it does not speak gRPC', remedy });
  }
  if (error instanceof Error && !/^(ECONNRESET|EPIPE)$/.test(code)) return error;
  // A load balancer without a member does the same, so there is no remedy that ends the waiting.
  const guess = secure ? 'if it has no TLS, use http://' : 'if it has TLS, use https://';
  return new DiagnosedError({ cause: `connection closed; ${guess}` });
}
