import { UsageError } from '../../base/errors.js';
import { quote } from '../../base/quote.js';
import type { Found } from './variables.js';

export interface Address {
  /** For messages. It never holds a password. */
  readonly label: string;
  readonly secure: boolean;
  readonly host?: string;
  readonly port?: number;
  readonly socketPath?: string;
  /** Where a reverse proxy serves the API, without a trailing slash. */
  readonly basePath: string;
  /** The flag or variable that gave it. */
  readonly source?: string;
}

export interface AddressDefaults {
  secure: boolean;
  port: number;
  /** Matches the end of a path that names the API as a whole. */
  apiRoot: RegExp;
}

/** The web UI, as a browser's address bar shows it. */
const UI = /^\/ui(\/.*)?$|\/ui(\/variables)?$|\/ui\/(vault|[^/]+\/(kv|services|nodes))(\/.*)?$/;
/** A key or an endpoint. Leaving it out would show more than was meant, and keeping it an empty store. */
const TOO_DEEP = /^\/v1\/(kv|secret|sys|auth|status|agent|catalog)(\/|$)|\/v1\/kv\/|\/ui\/.*\/(kv|secrets)\/./;
/** Nomad's UI ends the name of a variable or a job in `@NAMESPACE`. No "@" may come before that path. */
const NOMAD_PAGE =
  /^((?:https?:\/\/)?(?:[\w.-]+|\[[\da-f:]+\])(?::\d+)?(?:\/[\w./-]*?)?)\/ui\/(?:variables\/(?:var|path)\/|jobs\/.*@)/i;

/** Reads `host`, `host:port`, `http(s)://host[:port][/path]` or `unix:///path`. */
export function parseAddress({ value, source }: Found, { secure, port, apiRoot }: AddressDefaults): Address {
  // To Go's clients a port alone is on this host.
  const text = value.trim().replace(/^(https?:\/\/)?(?=:\d+(\/|$))/i, '$&127.0.0.1');
  if (text.startsWith('unix://') && text.length > 'unix://'.length) {
    const socketPath = text.slice('unix://'.length);
    return { label: quote(text).slice(1, -1), secure: false, socketPath, basePath: '', source };
  }
  const agent = NOMAD_PAGE.exec(text)?.[1];
  if (agent !== undefined) {
    throw new UsageError(
      `${source} is a page of Nomad's web UI. Set it to ${agent}, and choose what to show with --namespace and --prefix.`,
    );
  }
  if (text.includes('@')) {
    throw new UsageError(
      `an address must not hold a user name or password. Remove everything up to the "@" from ${source}.`,
    );
  }
  const shown = quote(text.replace(/\?.*/s, '?…'));
  const hasScheme = text.includes('://');
  const full = hasScheme ? text : `${secure ? 'https' : 'http'}://${text}`;
  // The URL parser drops line breaks, takes a number for an IP address, and a mistyped scheme for a host.
  const url =
    URL.canParse(full) && !/[\t\r\n]|^\d+$|^(https?|unix):?\//i.test(text.replace(/^\w+:\/\//, '')) && new URL(full);
  if (!url || !/^https?:$/.test(url.protocol) || (url.search + url.hash !== '' && !/\/ui(\/|$)/.test(url.pathname)))
    throw new UsageError(
      `${shown} is not an address. Set ${source} to HOST:PORT, http(s)://HOST:PORT or unix:///PATH.`,
    );
  if (!hasScheme && !/^[^/]*:\d+(\/|$)/.test(text)) url.port = String(port);

  const path = url.pathname.replace(/\/{2,}/g, '/').replace(/\/$/, '');
  if (TOO_DEEP.test(path.replace(apiRoot, ''))) {
    const server = url.origin + path.replace(/\/(v1|ui)\/.*/, '');
    throw new UsageError(
      `the address ${shown} has a path inside the store. Set ${source} to ${server}, and choose a directory with --prefix.`,
    );
  }
  const ending = [UI, apiRoot].find((pattern) => pattern.test(path));
  return { ...addressOf(url, ending ? path.replace(ending, '') : url.pathname.replace(/\/+$/, '')), source };
}

/** A reverse proxy may serve the API below `/api/v1`, so such a path is kept, but it is more often a slip. */
export function repeatsApiPath({ basePath }: Address): boolean {
  return /\/v1(\/|$)/.test(basePath);
}

export function addressOf(url: URL, basePath: string): Address {
  const secure = url.protocol === 'https:';
  const port = Number(url.port || (secure ? 443 : 80));
  return { label: url.origin + basePath, secure, host: url.hostname.replace(/^\[|\]$/g, ''), port, basePath };
}
