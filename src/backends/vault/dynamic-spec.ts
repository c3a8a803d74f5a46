import { UsageError } from '../../base/errors.js';
import { quote } from '../../base/quote.js';
import type { VaultRequest } from './client.js';
import { object } from './reply.js';

/** Reads `NAME=PATH[?PARAMETERS]`. With a `?`, the parameters are posted. */
export function parseDynamic(spec: string): { name: string; request: VaultRequest } {
  const [, name, path, query] = /^([^=/]+)=\/?([^?]+)(?:\?(.*))?$/s.exec(spec) ?? [];
  if (name === undefined || path === undefined) {
    throw new UsageError(
      `--dynamic ${quote(spec.replace(/\?.*/s, '?…'))} is not NAME=PATH, as in db=database/creds/app.`,
    );
  }
  const body = query === undefined ? undefined : object(Object.fromEntries(new URLSearchParams(query)));
  return { name, request: { method: body ? 'POST' : 'GET', path, body } };
}
