import { UsageError } from '../../base/errors.js';
import type { Log } from '../../base/log.js';
import { quote } from '../../base/quote.js';
import type { Json } from '../../formats/secret.js';
import type { VaultRequest } from './client.js';

/** Vault takes these lists as one text with commas, and for some of them refuses an array. */
const WITH_COMMAS = /^(alt_names|valid_principals|(ip|uri|other)_sans)$/;

/** Reads `NAME=PATH[?PARAMETERS]`. With a `?`, the parameters are posted. */
export function parseDynamic(spec: string, log: Log): { name: string; request: VaultRequest } {
  const [, name, path, query] = /^([^=/]+)=\/?([^?]+)(?:\?(.*))?$/s.exec(spec.trim()) ?? [];
  if (name === undefined || path === undefined) {
    throw new UsageError(
      `--dynamic ${quote(spec.replace(/\?.*/s, '?…'))} is not NAME=PATH, as in db=database/creds/app.`,
    );
  }
  if (query === undefined) return { name, request: { method: 'GET', path } };
  // Both are what a URL means, and seldom what an email address or a password does.
  if (query.includes('+'))
    log.warn('a "+" in --dynamic is sent as a space. Write %2B for a plus, or %20 for a space', { name });
  if (query.split('&').some((pair) => pair !== '' && !/^[^=]+=/.test(pair)))
    log.warn('a parameter in --dynamic is not NAME=VALUE. Write %26 for an "&" inside a value', { name });
  return { name, request: { method: 'POST', path, body: parameters(new URLSearchParams(query)) } };
}

/** A repeated parameter is an array, as for `vault write`. Vault refuses one where it takes a single value. */
function parameters(query: URLSearchParams): Map<string, Json> {
  return new Map(
    [...query.keys()].map((key) => {
      const values = query.getAll(key);
      return [key, values.length === 1 || WITH_COMMAS.test(key) ? values.join(',') : values];
    }),
  );
}
