import type { OutgoingHttpHeaders } from 'node:http';
import { unescape } from 'node:querystring';
import { UsageError } from '../../base/errors.js';
import { addressOf, type Address } from './address.js';
import { variablesIn } from './variables.js';

export interface Proxy {
  readonly kind: 'http' | 'socks';
  /** Its label never holds the password. */
  readonly address: Address;
  readonly login?: { readonly user: string; readonly password: string };
}

const SOCKS_PORT = 1080;

/** Reads `[http|https|socks5://][USER:PASSWORD@]HOST[:PORT]`. */
export function parseProxy(text: string): Proxy {
  const full = text.includes('://') ? text.trim() : `http://${text.trim()}`;
  const url = URL.canParse(full) ? new URL(full) : undefined;
  // The text may hold a password, so no message shows it.
  if (!url?.hostname || !/^(https?|socks5h?):$/.test(url.protocol) || url.pathname.length > 1 || url.search || url.hash)
    throw new UsageError(
      'the proxy is not a URL. Give --proxy or VAULT_PROXY_ADDR as http://, https:// or socks5://, then ' +
        '[USER:PASSWORD@]HOST:PORT, with the password percent-encoded.',
    );
  const login = url.username ? { user: unescape(url.username), password: unescape(url.password) } : undefined;
  if (url.protocol.startsWith('http')) return { kind: 'http', address: addressOf(url, ''), login };
  const address = {
    ...addressOf(url, ''),
    label: `${url.protocol}//${url.host}`,
    port: Number(url.port || SOCKS_PORT),
  };
  return { kind: 'socks', address, login };
}

/** The variable by which an official CLI might reach `address`. A shell's proxy for the web gets no token unasked. */
export function unreadProxyVariable({ host, secure }: Address, env: NodeJS.ProcessEnv): string | undefined {
  if (host === undefined || /^(localhost$|127\.|::1$)/.test(host)) return undefined;
  const name = secure ? 'HTTPS_PROXY' : 'HTTP_PROXY';
  return variablesIn(env)(name, name.toLowerCase())?.source;
}

export function proxyHeaders({ login }: Proxy): OutgoingHttpHeaders {
  return login
    ? { 'proxy-authorization': `Basic ${Buffer.from(`${login.user}:${login.password}`).toString('base64')}` }
    : {};
}

/** `HOST:PORT`, as a proxy wants it. */
export function authorityOf({ host = '', port }: Pick<Address, 'host' | 'port'>): string {
  return `${host.includes(':') ? `[${host}]` : host}:${port}`;
}
