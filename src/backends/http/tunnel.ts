import { once } from 'node:events';
import { request, type IncomingMessage } from 'node:http';
import { connect, isIP, type Socket } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { DiagnosedError, diagnose, PROXY_LOGIN, type Diagnosis } from './diagnose.js';
import { authorityOf, proxyHeaders, type Proxy } from './proxy.js';
import type { Tls } from './tls.js';

/*
 * The proxy agents on npm print the proxy's password under DEBUG, and hand a refused CONNECT on as the server's own
 * reply, so that a proxy's 403 would pass for a denied key. Node's client does CONNECT without either fault.
 */

export interface Target {
  host: string;
  port: number;
}

/** A proxy that has not opened the way by now never will, in ms. */
const PATIENCE = 30_000;

/** Connects to the proxy and, given a target, through it. `signal` ends an attempt that is under way. */
export async function dialProxy(
  proxy: Proxy,
  target: Target | undefined,
  tls: Tls,
  signal: AbortSignal,
): Promise<Socket> {
  const { host = '', port = 0, secure } = proxy.address;
  const socket = secure
    ? connectTls({ ...tls.forProxy(), host, port, servername: isIP(host) ? undefined : host })
    : connect({ host, port });
  const giveUp = (): void => void socket.destroy(new DiagnosedError({ cause: 'the proxy does not answer' }));
  const timer = setTimeout(giveUp, PATIENCE);
  signal.addEventListener('abort', giveUp);
  // The step that is under way reports the error, and between two steps it must not end the process.
  socket.setNoDelay().on('error', () => {});
  try {
    await once(socket, secure ? 'secureConnect' : 'connect');
    if (target) await (proxy.kind === 'socks' ? askSocks : askHttp)(socket, proxy, target);
    return socket;
  } catch (error) {
    socket.destroy();
    throw error instanceof DiagnosedError ? error : new DiagnosedError(aboutProxy(diagnose(error)));
  } finally {
    clearTimeout(timer);
    signal.removeEventListener('abort', giveUp);
  }
}

function aboutProxy({ cause, remedy }: Diagnosis): Diagnosis {
  return {
    cause: `the proxy: ${cause}`,
    remedy: remedy && 'Check --proxy, and that --ca-cert covers its certificate.',
  };
}

async function askHttp(socket: Socket, proxy: Proxy, target: Target): Promise<void> {
  const path = authorityOf(target);
  const headers = { host: path, ...proxyHeaders(proxy) };
  const asking = request({ method: 'CONNECT', path, headers, createConnection: () => socket }).end();
  const [{ statusCode = 0 }] = (await once(asking, 'connect')) as [IncomingMessage];
  if (statusCode >= 200 && statusCode < 300) return;
  if (statusCode === 407) throw new DiagnosedError(PROXY_LOGIN);
  const remedy = statusCode < 500 ? `Have it allow CONNECT to ${path}.` : undefined;
  throw new DiagnosedError({ cause: `the proxy answers ${statusCode}`, remedy });
}

async function askSocks(socket: Socket, { address, login }: Proxy, destination: Target): Promise<void> {
  const { SocksClient } = await import('socks');
  const { host, port = 0 } = address;
  await SocksClient.createConnection({
    command: 'connect',
    destination,
    existing_socket: socket,
    proxy: { type: 5, host, port, userId: login?.user, password: login?.password },
  }).catch((error: unknown) => {
    // The package's errors have no codes, and carry the options with the password.
    const message = error instanceof Error ? error.message : '';
    if (/auth/i.test(message)) throw new DiagnosedError(PROXY_LOGIN);
    const reason = /rejected connection - (\w+)/.exec(message)?.[1];
    throw new DiagnosedError({ cause: reason ? `the proxy answers ${reason}` : 'the proxy does not speak SOCKS5' });
  });
}
