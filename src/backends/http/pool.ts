import { setMaxListeners } from 'node:events';
import { Agent, type AgentOptions } from 'node:http';
import { Agent as TlsAgent } from 'node:https';
import { connect, isIP, type Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { connect as connectTls, type ConnectionOptions } from 'node:tls';
import type { Log } from '../../base/log.js';
import type { Address } from './address.js';
import type { Route } from './exchange.js';
import { authorityOf, proxyHeaders, type Proxy } from './proxy.js';
import { tlsSource, type Tls, type TlsSettings } from './tls.js';
import { dialProxy, type Target } from './tunnel.js';

/** Consul serves 200 connections for each client address, so idle ones are given back. */
const KEEP: AgentOptions = { keepAlive: true, timeout: 30_000, noDelay: true };

/** The connections of one client: direct or through a proxy, and with the TLS files as they are now. */
export class Pool {
  readonly #proxy: Proxy | undefined;
  readonly #currentTls: () => Tls;
  readonly #closing = new AbortController();
  readonly #local = new Agent(KEEP);
  readonly #plain: Agent;
  #secure: { tls: Tls; agent: Agent } | undefined;
  /** Agents with earlier certificates, whose requests may still be under way. */
  #retired: Agent[] = [];

  constructor(tls: TlsSettings, proxy: Proxy | undefined, log: Log) {
    this.#proxy = proxy;
    this.#currentTls = tlsSource(tls, log);
    this.#plain = this.#throughProxy(new Agent(KEEP), false);
    setMaxListeners(0, this.#closing.signal);
  }

  routeTo(address: Address): Route {
    if (address.socketPath !== undefined) return { agent: this.#local };
    if (address.secure) return { agent: this.#secureAgent() };
    if (this.#proxy?.kind !== 'http') return { agent: this.#plain };
    // Proxies often allow CONNECT to port 443 only, so plain HTTP names the whole URL instead, as Go's client does.
    const headers = { ...proxyHeaders(this.#proxy), 'cache-control': 'no-cache, no-store' };
    return { agent: this.#plain, forwarded: { origin: `http://${authorityOf(address)}`, headers } };
  }

  /** Another object once a TLS file has changed. */
  get tls(): Tls {
    return this.#currentTls();
  }

  /** Starts a connection for another protocol than HTTP/1.1, which TLS asks for by name. It is the caller's to close. */
  async dial({ host = '', port = 0, secure, socketPath }: Address, protocol: string): Promise<Socket> {
    if (socketPath !== undefined) return connect(socketPath);
    const { tls } = this;
    const socket = this.#proxy && (await dialProxy(this.#proxy, { host, port }, tls, this.#closing.signal));
    if (!secure) return socket ?? connect({ host, port });
    const servername = isIP(host) ? undefined : host;
    return connectTls({ host, port, servername, ...tls.forStore(), socket, ALPNProtocols: [protocol] });
  }

  close(): void {
    this.#closing.abort();
    for (const agent of [this.#local, this.#plain, this.#secure?.agent, ...this.#retired]) agent?.destroy();
  }

  /** A connection keeps the certificate of its handshake, and so does a resumed session. Both belong to the agent. */
  #secureAgent(): Agent {
    const tls = this.#currentTls();
    if (tls === this.#secure?.tls) return this.#secure.agent;
    if (this.#secure) this.#retire(this.#secure.agent);
    this.#secure = { tls, agent: this.#throughProxy(new TlsAgent({ ...KEEP, ...tls.forStore() }), true) };
    return this.#secure.agent;
  }

  #retire(old: Agent): void {
    old.maxFreeSockets = 0;
    for (const socket of Object.values(old.freeSockets).flat()) socket?.destroy();
    this.#retired = [...this.#retired.filter(({ sockets }) => Object.keys(sockets).length > 0), old];
  }

  #throughProxy(agent: Agent, secure: boolean): Agent {
    const proxy = this.#proxy;
    if (!proxy) return agent;
    const dial = async (options: ConnectionOptions & Target): Promise<Duplex> => {
      const target = secure || proxy.kind === 'socks' ? { host: options.host, port: options.port } : undefined;
      const socket = await dialProxy(proxy, target, this.#currentTls(), this.#closing.signal);
      return (secure ? connectTls({ ...options, socket: stillConnecting(socket) }) : socket).setTimeout(
        KEEP.timeout ?? 0,
      );
    };
    return Object.assign(agent, {
      createConnection(options: ConnectionOptions & Target, done: (error: unknown, socket?: Duplex) => void): void {
        dial(options).then((socket) => done(null, socket), done);
      },
    });
  }
}

/**
 * TLS shakes hands at once on an open socket. Later releases of Node 22 drop a socket that has unread bytes when its
 * request gets it, which the server's quick answer would be. So the handshake waits for the next turn of the loop.
 */
function stillConnecting(socket: Socket): Socket {
  setImmediate(() => Object.assign(socket, { connecting: false }).emit('connect'));
  return Object.assign(socket, { connecting: true });
}
