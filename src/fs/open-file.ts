import { constants } from 'node:fs';
import type { Entry } from '../store/store.js';
import type { Budget } from './budget.js';
import { Draft, EMPTY } from './draft.js';
import type { FileNode } from './file-node.js';

const { O_WRONLY, O_RDWR, O_APPEND, O_DSYNC } = constants;

export function opensForWriting(flags: number): boolean {
  return (flags & (O_WRONLY | O_RDWR)) !== 0;
}

/** One `open`: the version that it reads, and what it has written since. */
export class OpenFile {
  readonly id: number;
  readonly node: FileNode;
  flags: number;
  /** What awaits a commit: nothing, a truncation or creation alone, or written bytes. */
  pending: 'nothing' | 'truncation' | 'writes' = 'nothing';
  /** It created the name, and has not committed yet. */
  creates = false;
  /** What it writes may depend on what it read. */
  readBase = false;
  reachedEnd = false;
  /** Why the pending bytes cannot be committed. A later write clears it, unless it is final. */
  failure: { error: unknown; final: boolean } | undefined;
  /** The name of its copy in `.kvfs/unsaved`. */
  unsavedAs: string | undefined;
  flushedAt = -Infinity;

  readonly #budget: Budget;
  #base: Entry | undefined;
  #draft: Draft | undefined;

  constructor(id: number, node: FileNode, flags: number, base: Entry | undefined, budget: Budget) {
    this.id = id;
    this.node = node;
    this.flags = flags;
    this.#budget = budget;
    this.base = base;
  }

  get base(): Entry | undefined {
    return this.#base;
  }

  set base(entry: Entry | undefined) {
    if (entry) this.#budget.hold(entry.value);
    if (this.#base) this.#budget.letGo(this.#base.value);
    this.#base = entry;
  }

  get appends(): boolean {
    return (this.flags & O_APPEND) !== 0;
  }

  /** O_SYNC includes the bit of O_DSYNC. */
  get commitsEachWrite(): boolean {
    return (this.flags & (O_APPEND | O_DSYNC)) !== 0;
  }

  get hasDraft(): boolean {
    return this.#draft !== undefined;
  }

  get draft(): Draft {
    return (this.#draft ??= new Draft(this.#budget, this.#base?.value ?? EMPTY));
  }

  get size(): number {
    return this.#draft?.size ?? this.#base?.value.length ?? 0;
  }

  get bytes(): Buffer {
    return this.#draft?.bytes ?? this.#base?.value ?? EMPTY;
  }

  /** A view that is good until the next write. */
  read(position: number, length: number): Buffer {
    if (!this.#draft?.replaces) this.readBase = true;
    const bytes = this.bytes.subarray(position, position + length);
    if (bytes.length === 0) this.reachedEnd = true;
    return bytes;
  }

  truncate(size: number): void {
    if (size === 0) {
      this.#dropDraft();
      this.#draft = new Draft(this.#budget);
    } else this.draft.truncate(size);
    if (this.pending === 'nothing') this.pending = 'truncation';
  }

  committed(entry: Entry): void {
    this.base = entry;
    this.pending = 'nothing';
    this.creates = false;
    this.failure = undefined;
    // A handle that replaced the value goes on from its own bytes, which a store may have reformatted.
    if (this.appends || !this.#draft?.replaces) this.#dropDraft();
  }

  close(): void {
    this.#dropDraft();
    this.base = undefined;
  }

  #dropDraft(): void {
    this.#draft?.discard();
    this.#draft = undefined;
  }
}
