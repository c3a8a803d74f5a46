import { setTimeout as sleep } from 'node:timers/promises';
import { describeError, KvfsError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { isOutage } from '../store/errors.js';
import type { Publisher } from './publisher.js';

export interface StartOptions {
  staleIfError?: number;
  dynamic?: readonly string[];
  log: Log;
  signal: AbortSignal;
}

/** The pause between attempts, in ms. It doubles, and half of it is random, so that a fleet does not return in step. */
const PAUSE = { first: 500, longest: 10_000 };

/** Makes the first copy. False if the store is down and `--stale-if-error` serves the earlier files in its place. */
export async function copyOrServeEarlier(
  copy: () => Promise<void>,
  publisher: Publisher,
  { staleIfError, dynamic = [], log }: StartOptions,
): Promise<boolean> {
  try {
    await copy();
    return true;
  } catch (error) {
    if (!staleIfError || !isOutage(error)) throw error;
    const cause = describeError(error);
    const refusal =
      dynamic.length > 0 ? 'the secrets of --dynamic may have been revoked' : await publisher.serveEarlier();
    if (refusal !== undefined)
      throw new KvfsError(`${cause.replace(/\.?$/, '.')} --stale-if-error does not apply, since ${refusal}.`);
    publisher.freshness.failed(error);
    const lastSyncAt = new Date(publisher.freshness.confirmedAt ?? 0).toISOString();
    log.warn('serving the earlier files, for --stale-if-error', { lastSyncAt, cause });
    return false;
  }
}

/** Tries the first copy for as long as the outage lasts. Any other failure ends the run, as it does at any start. */
export async function copyAfterOutage(
  copy: () => Promise<void>,
  { freshness }: Publisher,
  { signal }: StartOptions,
): Promise<void> {
  for (let pause = PAUSE.first; ; pause = Math.min(pause * 2, PAUSE.longest)) {
    await sleep((pause * (1 + Math.random())) / 2);
    if (signal.aborted) return;
    try {
      return await copy();
    } catch (error) {
      if (!isOutage(error)) throw error;
      freshness.failed(error);
    }
  }
}
