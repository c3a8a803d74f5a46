import type { Entry } from '../../store/store.js';
import type { FsError } from '../../fs/errno.js';
import type { FileType } from '../../fs/stat.js';
import { STALE_NAME } from '../report.js';
import type { Request } from './requests.js';

/** A system call that was sent back to look its path up again. */
export interface Retry {
  readonly path: string;
  /** How long it waits for its last step once the name is looked up, in ms. */
  readonly patience: number;
  until: number;
  lookups: number;
  /** The version that its new lookup found. */
  seen?: Entry;
}

/**
 * In ms. A record must not last if it is shared, as by all callers of a path that cannot be seen, or if its call may end
 * with the lookup, as for a directory. An `open` always comes back, however long the lookups of others hold it up.
 */
const LASTS = { long: 60_000, short: 1000 };

/** Whether an inode is kept for a second try other than this one, which could not be sent back again to get another. */
export function isPromised({ promisedTo }: { promisedTo: Retry | undefined }, own: Retry | undefined): boolean {
  return promisedTo !== undefined && promisedTo !== own && performance.now() < promisedTo.until;
}

/** The kernel repeats a system call after ESTALE, but only once. So its second try must be served, come what may. */
export class Retries {
  readonly #all = new Map<number | string, Retry>();

  /** Gives the error to throw. */
  sendBack({ thread }: Request, path: string, type: FileType): FsError {
    const now = performance.now();
    for (const [id, { until }] of this.#all) if (until < now) this.#all.delete(id);
    const patience = thread && type === 'file' ? LASTS.long : LASTS.short;
    this.#all.set(thread || path, { path, patience, lookups: 0, until: now + (thread ? LASTS.long : LASTS.short) });
    return STALE_NAME;
  }

  of({ thread }: Request, path: string): Retry | undefined {
    const retry = this.#all.size > 0 ? this.#all.get(thread || path) : undefined;
    return retry?.path === path && performance.now() < retry.until ? retry : undefined;
  }

  /** Whether the request looks up a directory on the way to such a path. */
  passesThrough({ thread }: Request, dir: string): boolean {
    const now = performance.now();
    const mine = thread ? [this.#all.get(thread)] : [...this.#all.values()];
    return mine.some((retry) => retry && now < retry.until && retry.path.startsWith(`${dir}/`));
  }

  /** A lookup may have waited for the store. The kernel makes two if the name has a new inode. */
  lookedUp({ thread }: Request, retry: Retry, seen: Entry | undefined): void {
    retry.seen = seen;
    if (retry.lookups++ >= 2) return;
    retry.until = performance.now() + retry.patience;
    this.#all.set(thread || retry.path, retry);
  }

  end({ thread }: Request): void {
    const retry = this.#all.get(thread);
    if (!retry) return;
    // The record may outlive this in an inode, and must not keep a value in memory.
    Object.assign(retry, { until: 0, seen: undefined });
    this.#all.delete(thread);
  }
}
