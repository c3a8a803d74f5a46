import { constants } from 'node:fs';
import { assertChangeable } from '../store/apply.js';
import { dirOf } from '../store/keys.js';
import type { Call, Entry } from '../store/store.js';
import type { Context } from './context.js';
import type { Deferred } from './deferred.js';
import { EMPTY } from './draft.js';
import { FsError, notFound } from './errno.js';
import type { FileNode } from './file-node.js';
import type { Handles } from './handles.js';
import { HOLD } from './limits.js';
import { opensForWriting, type OpenFile } from './open-file.js';
import { scratchNameOf, type ScratchName } from './scratch-names.js';
import { adoptBackups, checkTemporary, keepInMemory, makeRoomForScratch } from './scratch.js';

/** An open for writing must hear from the store. An answer this young, from the lookup just before, counts. */
const JUST_NOW = 100;

/** Opens and creates files. Shells ignore the result of `close`, so whatever can be refused is refused here. */
export class Opener {
  readonly #context: Context;
  readonly #handles: Handles;
  readonly #deferred: Deferred;

  constructor(context: Context, handles: Handles, deferred: Deferred) {
    this.#context = context;
    this.#handles = handles;
    this.#deferred = deferred;
  }

  async open(key: string, flags: number, call: Call): Promise<number> {
    const { overlay, reads } = this.#context;
    const writes = opensForWriting(flags);
    const settling = this.#handles.settle(key, call);
    if (settling) await settling;

    const known = overlay.node(key);
    if (known?.scratch?.kind === 'hidden') throw notFound();
    if (writes && known?.unclaimed) return this.#claim(known, known.unclaimed, flags);

    const entry = writes ? await this.entryToChange(key, call) : await overlay.get(key, call);
    // While a reader keeps a deleted key's name alive, the kernel opens it where it would otherwise create it.
    if (!entry && !(writes && overlay.node(key))) throw notFound();
    this.#handles.assertRoom(entry);
    const node = overlay.nodeFor(key);
    const handle = this.#handles.add(node, flags, node.isNew ? undefined : entry);
    if (writes && (flags & constants.O_TRUNC || !entry)) handle.truncate(0);
    if (entry && !node.scratch && !node.isNew) reads.opened(key, entry.version);
    return handle.id;
  }

  /** The current entry, once it is known that the key may be changed. */
  async entryToChange(key: string, call: Call): Promise<Entry | undefined> {
    const { overlay, store } = this.#context;
    const node = overlay.node(key);
    const origin = node && this.#deferred.originOf(node);
    if (origin !== undefined) await this.#deferred.carryOut(origin, call);
    if (node?.scratch) return node.scratch.entry;

    const [entry, permission] = await Promise.allSettled([
      overlay.get(key, { ...call, maxAge: JUST_NOW }),
      store.checkWrite?.(key, call),
    ]);
    if (entry.status === 'rejected') throw entry.reason;
    if (entry.value) adoptBackups(this.#context, this.#deferred, key, entry.value);
    assertChangeable(entry.value);
    if (permission.status === 'rejected') throw permission.reason;
    return entry.value;
  }

  /**
   * Makes an empty file, and a handle for the `open` that follows. The binding's `create` does not pass the flags on,
   * so kvfs lets the kernel fall back to `mknod` and `open`: an append to a new file must be known as one.
   */
  async create(key: string, call: Call): Promise<void> {
    const { overlay, locks, mtimes } = this.#context;
    if (overlay.masks.get(key)?.hidden) await this.#deferred.carryOut(key, call);
    const handle = await locks.run([key], call, async () => {
      this.#handles.assertRoom(undefined);
      const mask = this.#deferred.unmask(key);
      if (mask?.backup) keepInMemory(this.#context, this.#deferred, mask.backup, key);
      const node = mask ? overlay.nodeFor(key) : await this.#newNode(key, call);
      const created = this.#handles.add(node, constants.O_WRONLY, mask?.entry ?? node.scratch?.entry);
      created.creates = node.isNew;
      created.truncate(0);
      return (node.unclaimed = created);
    });
    overlay.keepDirectory(dirOf(key));
    mtimes.touchDirectory(dirOf(key));
    // A creation that no open for writing follows is stored empty.
    this.#deferred.later(handle, HOLD, async () => {
      if (handle.node.unclaimed !== handle) return;
      handle.node.unclaimed = undefined;
      await this.#handles.abandon(handle);
    });
  }

  /** Only emacs's lock is a symlink that kvfs can hold. */
  async link(key: string, target: string, call: Call): Promise<void> {
    const { overlay } = this.#context;
    const name = scratchNameOf(key);
    if (name?.kind !== 'swap') throw new FsError('ENOTSUP', 'the store has no symbolic links');
    const node = await this.#newNode(key, call);
    overlay.setScratch(node, {
      kind: 'swap',
      isLink: true,
      entry: overlay.scratchEntry(Buffer.from(target)),
      createdAt: performance.now(),
    });
    overlay.keepDirectory(dirOf(key));
  }

  #claim(node: FileNode, handle: OpenFile, flags: number): number {
    this.#deferred.cancel(handle);
    node.unclaimed = undefined;
    handle.flags = flags;
    return handle.id;
  }

  async #newNode(key: string, call: Call): Promise<FileNode> {
    const { overlay, store } = this.#context;
    const name = scratchNameOf(key);
    const known = overlay.node(key);
    if (known?.scratch || known?.isNew) throw new FsError('EEXIST', 'the file exists');
    const [existing] = await Promise.all([
      overlay.stored(key, { ...call, maxAge: JUST_NOW }, name !== undefined),
      name ? this.#checkScratch(key, name, call) : store.checkWrite?.(key, call),
    ]);
    if (existing) throw new FsError('EEXIST', 'the key exists');
    // Handles to a key of this name that was deleted elsewhere belong to another file.
    if (known) overlay.detach(known, undefined);
    if (name) makeRoomForScratch(this.#context, 0);

    const node = overlay.nodeFor(key);
    if (!name) node.isNew = true;
    else {
      const kind = name.kind === 'hidden' ? 'swap' : name.kind;
      overlay.setScratch(node, { kind, entry: overlay.scratchEntry(EMPTY), createdAt: performance.now() });
    }
    return node;
  }

  async #checkScratch(key: string, name: ScratchName, call: Call): Promise<void> {
    if (name.kind === 'temporary' || name.kind === 'backup') await checkTemporary(this.#context, key, name, call);
  }
}
