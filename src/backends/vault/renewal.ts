import type { Lease } from './lease.js';
import type { VaultReply } from './reply.js';

export interface Renewal {
  send(unique: boolean): Promise<VaultReply>;
  /** Asks Vault how long the token or lease has. 0 if it will not say. */
  secondsLeft(): Promise<number>;
}

/**
 * Gives Vault's own reply to a renewal, or `undefined` if none was needed and `lease` is up to date.
 *
 * A caching Agent replays the reply to the first renewal, and goes on renewing by itself. It does so once more for each
 * request that gets past its cache, so such a request is the last resort.
 */
export async function renew(lease: Lease, renewal: Renewal): Promise<VaultReply | undefined> {
  const reply = await renewal.send(false);
  if (reply.agent !== 'cached') return reply;
  const sentAt = Date.now();
  return lease.extended(await renewal.secondsLeft(), sentAt) ? undefined : renewal.send(true);
}
