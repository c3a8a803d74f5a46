import { UsageError } from '../../base/errors.js';
import { quote } from '../../base/quote.js';

export interface Address {
  /** For messages. It never holds a password. */
  readonly label: string;
  readonly secure: boolean;
  readonly host?: string;
  readonly port?: number;
  readonly socketPath?: string;
  /** Where a reverse proxy serves the API, without a trailing slash. */
  readonly basePath: string;
}

/** Reads `host`, `host:port`, `http(s)://host[:port][/path]` or `unix:///path`. */
export function parseAddress(text: string, defaults: { secure: boolean; port: number }): Address {
  if (text.startsWith('unix://') && text.length > 'unix://'.length) {
    return { label: quote(text).slice(1, -1), secure: false, socketPath: text.slice('unix://'.length), basePath: '' };
  }
  if (text.includes('@')) {
    throw new UsageError('an address must not hold a user name or password. Remove everything up to the "@".');
  }
  const hasScheme = text.includes('://');
  const full = hasScheme ? text : `${defaults.secure ? 'https' : 'http'}://${text}`;
  const url = URL.canParse(full) ? new URL(full) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.search !== '' || url.hash !== '') {
    const shown = quote(text.replace(/\?.*/s, '?…'));
    throw new UsageError(`${shown} is not an address. Give HOST:PORT, http(s)://HOST:PORT or unix:///PATH.`);
  }
  if (!hasScheme && !/^[^/]*:\d+(\/|$)/.test(text)) url.port = String(defaults.port);
  return addressOf(url, url.pathname.replace(/\/+$/, ''));
}

export function addressOf(url: URL, basePath: string): Address {
  const secure = url.protocol === 'https:';
  const port = Number(url.port || (secure ? 443 : 80));
  return { label: url.origin + basePath, secure, host: url.hostname.replace(/^\[|\]$/g, ''), port, basePath };
}
