import { randomUUID } from 'node:crypto';

const TOKENS = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g;

/** Gives each number as a marked string, so that none is rounded. `render` turns those back. */
export const parseExactly = (text) =>
  JSON.parse(text.replace(TOKENS, (token) => (token[0] === '"' ? token : `"\uF8FF${token}"`)));

export const render = (value) => JSON.stringify(value).replace(/"\uF8FF([^"]+)"/g, '$1');

export const NO_CONTENT = { status: 204 };
export const failure = (status, ...errors) => ({ status, body: { errors } });

/** How Vault reports the error of a plugin. */
export const pluginFailure = (words) => failure(500, `1 error occurred:\n\t* ${words}\n\n`);

export function success(data, more = {}) {
  const lease = { lease_id: '', renewable: false, lease_duration: 0 };
  const body = { request_id: randomUUID(), ...lease, data, wrap_info: null, warnings: null, auth: null, ...more };
  return { status: 200, body };
}

export const seconds = (ttl = 0) =>
  [...String(ttl).matchAll(/(\d+)([hm]?)/g)].reduce((sum, [, n, unit]) => sum + n * ({ m: 60, h: 3600 }[unit] ?? 1), 0);
/** As Go prints a duration. */
export const duration = (n) =>
  `${n >= 3600 ? `${Math.floor(n / 3600)}h` : ''}${n >= 60 ? `${Math.floor(n / 60) % 60}m` : ''}${n % 60}s`;
export const timestamp = (ms) => new Date(ms).toISOString();
export const DEFAULT_TTL = 2_764_800;

/** Extends a token or a lease, up to its maximum TTL. Vault counts that in whole seconds. */
export function extend(grant, now, wanted = grant.ttl) {
  const left = Math.floor(grant.issuedAt / 1000) + (grant.maxTtl || DEFAULT_TTL) - Math.floor(now / 1000);
  const granted = Math.min(wanted, left);
  if (granted <= 0) return undefined;
  grant.endsAt = now + granted * 1000;
  const words = (n) => (n < 60 ? `${n}s` : `${Math.floor(n / 60)}m${n % 60 ? `${n % 60}s` : ''}`);
  const capped = `TTL of "${words(wanted)}" exceeded the effective max_ttl of "${words(left)}"; TTL value is capped accordingly`;
  return { granted, warnings: granted < wanted ? [capped] : null };
}
