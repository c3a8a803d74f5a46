import { LRUCache } from 'lru-cache';
import type { Stat } from '../../fs/stat.js';
import type { Device } from './device.js';
import type { Inode, Inodes } from './inodes.js';
import { NOTICE, type Features } from './protocol.js';
import { entryNotice, inodeNotice, type Grant } from './replies.js';

/** In ms. A name that has changed its type cannot be found cheaply, so this bounds how long the kernel mistakes it. */
const LONGEST = 1000;
/** The kernel counts a lease from when it takes the reply, in ticks of up to 10 ms. */
const SLACK = 50;
const AGAIN_AFTER = 5;

export interface LeaseParts {
  device: Device;
  inodes: Inodes;
  features: Features;
  /** False where the kernel must ask at every call, so that kvfs sees who calls. */
  mayCache: boolean;
  isBusy: (node: number) => boolean;
}

/** What the kernel may remember without asking, and how that is taken back. */
export class Leases {
  readonly #parts: LeaseParts;
  /** Inodes whose attributes the kernel may have: those granted in this period, and in the one before. */
  #newer = new Set<Inode>();
  #older = new Set<Inode>();
  #turnsAt = 0;
  /** Threads that open what they list, as `grep -r` does. */
  readonly #openers = new LRUCache<number, true>({ max: 64, ttl: LONGEST });

  constructor(parts: LeaseParts) {
    this.#parts = parts;
  }

  /**
   * Counts a lookup. The reply must be sent.
   *
   * No file may be open while the kernel trusts its name: `stat` and `fstat` would look alike, and taking a name back
   * waits for the directory's lock. Most lookups of a file come from an `open`, so only a listing leases a file's name.
   */
  grantName(inode: Inode, stat: Stat, validFor = stat.validFor): Grant {
    return this.#grant(inode, stat, validFor, inode.type === 'file' ? 0 : validFor);
  }

  /** The same for an entry of a listing, which spares `ls -l` its lookups. */
  grantListed(inode: Inode, stat: Stat): Grant {
    return this.#grant(inode, stat, stat.validFor, stat.validFor);
  }

  /** Whether an `open` must be sent back, so that a new lookup ends the lease on its name. */
  hindersOpen(inode: Inode, thread: number): boolean {
    if (!this.hasName(inode)) return false;
    this.#openers.set(thread, true);
    return true;
  }

  /** Being sent back costs such a thread more than the lookup that a lease spares it. */
  opensWhatItLists(thread: number): boolean {
    return this.#openers.has(thread);
  }

  /** Gives for how many ms the kernel may keep them. */
  grantAttributes(inode: Inode, stat: Stat, validFor = stat.validFor): number {
    inode.size = stat.entry && stat.size;
    inode.mtime = stat.mtime;
    if (inode.type === 'directory') inode.stat = stat;
    const granted = this.#parts.features.ordersInvalidations ? this.#bounded(inode, validFor) : 0;
    if (granted === 0) return 0;
    const now = performance.now();
    if (now > this.#turnsAt) {
      [this.#older, this.#newer] = [now > this.#turnsAt + LONGEST + SLACK ? new Set<Inode>() : this.#newer, new Set()];
      this.#turnsAt = now + LONGEST + SLACK;
    }
    this.#newer.add(inode);
    return granted;
  }

  hasName(inode: Inode): boolean {
    return performance.now() < inode.nameUntil;
  }

  /**
   * Nothing can be vouched for any more. Without its attributes, each use of a closed file asks kvfs, which can then send
   * the kernel back to look the name up. An open file's name is still leased only if its second try made no lookup, as
   * through a bind mount of that one file.
   */
  revokeAll(): void {
    for (const inode of new Set([...this.#older, ...this.#newer])) this.revokeAttributes(inode);
    for (const inode of this.#parts.inodes.open) this.#revokeName(inode);
  }

  /** It takes effect at once, and waits for no lock. */
  revokeAttributes(inode: Inode): void {
    const [isNewer, isOlder] = [this.#newer.delete(inode), this.#older.delete(inode)];
    if (isNewer || isOlder) this.#dropAttributes(inode, performance.now() + LONGEST);
  }

  /** The kernel has forgotten the inode, so nothing is left to take back. */
  end(inode: Inode): void {
    this.#newer.delete(inode);
    this.#older.delete(inode);
  }

  /** For an inode whose handle has moved to another version. Pages come from `mmap` and `sendfile`. */
  revokePages({ id }: Inode): Promise<void> {
    return this.#parts.device.sendAside(NOTICE.inode, inodeNotice(id, true));
  }

  #grant(inode: Inode, stat: Stat, validFor: number, nameValidFor: number): Grant {
    const nameFor = this.#bounded(inode, nameValidFor);
    inode.lookups++;
    inode.nameUntil = nameFor > 0 ? Math.ceil(performance.now() + nameFor + SLACK) : 0;
    return { id: inode.id, stat, nameFor, attributesFor: this.grantAttributes(inode, stat, validFor) };
  }

  #bounded(inode: Inode, validFor: number): number {
    return this.#parts.mayCache && !inode.handles ? Math.max(0, Math.min(LONGEST, Math.floor(validFor) - SLACK)) : 0;
  }

  #dropAttributes(inode: Inode, until: number): void {
    if (inode.lookups <= 0 && inode.parent) return;
    const refusal = this.#parts.device.send(0, NOTICE.inode, inodeNotice(inode.id, false));
    // The reply that made the inode may be one that the kernel has not got round to.
    if (refusal === 'ENOENT' && performance.now() < until)
      setTimeout(() => this.#dropAttributes(inode, until), AGAIN_AFTER).unref();
  }

  #revokeName(inode: Inode): void {
    const { device, features, isBusy } = this.#parts;
    const { parent, name } = inode;
    if (!parent || !inode.handles || !inode.isNamed || !this.hasName(inode)) return;
    // The notice waits for the directory's lock, and while it does not even SIGKILL can end this process.
    if (isBusy(parent.id)) return void setTimeout(() => this.#revokeName(inode), AGAIN_AFTER).unref();
    inode.nameUntil = 0;
    void device.sendAside(NOTICE.entry, entryNotice(parent.id, name, features.expireOnly));
  }
}
