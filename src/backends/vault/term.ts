import type { Json } from '../../formats/secret.js';
import { Lease } from './lease.js';
import { dig, digNumber, digText } from './reply.js';

/** How long a dynamic secret serves, and when to ask for it again. */
export interface Term {
  /** `rotated`: Vault changes it, and a read changes nothing. `unknown`: the reply names no end. */
  readonly kind: 'expiring' | 'rotated' | 'unknown';
  readonly lease: Lease;
  /** A certificate has none, and outlives the token that asked for it. */
  readonly leaseId?: string;
  /** Vault revokes it with the token that asked for it. */
  readonly endsWithToken?: boolean;
}

/** In ms. A static role rotates a few seconds after its `ttl` is over, and at any time on an operator's word. */
const READ_EVERY = { rotated: 1000, unknown: 300_000 };
/** A password whose rotation is due is served for this long without word from Vault, in ms. */
const OVERDUE = 5000;
const SIGNS_OF_ROTATION = ['last_vault_rotation', 'rotation_period', 'rotation_schedule'];

export function termOf(path: string, body: Json, sentAt: number): Term {
  const leaseId = digText(body, 'lease_id') || undefined;
  const [ttl, expiration] = [digNumber(body, 'data', 'ttl'), digNumber(body, 'data', 'expiration')];
  const duration = digNumber(body, 'lease_duration');
  const lease = new Lease();

  const isRotated = /\/static-creds?\//.test(path) || SIGNS_OF_ROTATION.some((name) => dig(body, 'data', name));
  if (!leaseId && isRotated) {
    lease.dueAt = sentAt + READ_EVERY.rotated;
    if (dig(body, 'data', 'ttl')) lease.endsAt = sentAt + Math.max(ttl * 1000, OVERDUE);
    return { kind: 'rotated', lease };
  }
  // A token that was made on request is replaced, and not renewed.
  if (dig(body, 'auth', 'client_token'))
    return {
      kind: 'expiring',
      lease: lease.granted(digNumber(body, 'auth', 'lease_duration'), false, sentAt),
      endsWithToken: true,
    };
  const seconds = expiration > 0 ? Math.max(1, expiration - sentAt / 1000) : (leaseId && duration) || ttl;
  if (seconds > 0 || leaseId)
    return {
      kind: 'expiring',
      lease: lease.granted(seconds, dig(body, 'renewable') === true, sentAt),
      leaseId,
      endsWithToken: leaseId !== undefined,
    };

  // Without a lease, `lease_duration` only suggests when to read again.
  lease.dueAt = sentAt + Math.min(READ_EVERY.unknown, duration * 1000 || Infinity);
  return { kind: 'unknown', lease };
}
