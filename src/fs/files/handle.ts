import { constants } from 'node:fs';
import type { Entry } from '../../store/store.js';
import type { Budget } from '../budget.js';
import type { Caller } from '../call.js';
import type { Process } from '../callers/processes.js';
import type { File } from './file.js';

const { O_WRONLY, O_RDWR, O_APPEND, O_DSYNC } = constants;

export function opensForWriting(flags: number): boolean {
  return (flags & (O_WRONLY | O_RDWR)) !== 0;
}

/** One `open`. It reads either a version of its own, or the bytes that all writers of its file share. */
export class Handle {
  readonly id: number;
  readonly flags: number;
  /** The process that opened it for writing, if that can be seen. */
  readonly opener: Process | undefined;
  file: File;
  /** What it writes may depend on the stored value. */
  hasRead = false;
  /** A write was lost, so nothing more of this handle is stored. */
  failure: unknown;
  /** Who wrote last, and whether that process was then killed. */
  lastWriter: bigint | undefined;
  isCutOff = false;
  /** How many copies of its descriptor were closed during a save. */
  closes = 0;
  /** It may have gone on after its caller was told EINTR. */
  lastAppend: { chunk: Buffer; caller: Caller; done: Promise<void> } | undefined;

  /** The mtime of its own version, and when that was last known to be the newest. */
  mtime = 0;
  currentAt = 0;
  /** Set once its name stands for another file or version: the inode number that it had until then. */
  oldNumber: number | undefined;

  readonly #budget: Budget;
  #version: Entry | undefined;

  constructor(id: number, file: File, flags: number, opener: Process | undefined, budget: Budget) {
    this.id = id;
    this.file = file;
    this.flags = flags;
    this.opener = opener;
    this.#budget = budget;
  }

  /** The version of its own that it reads. */
  get version(): Entry | undefined {
    return this.#version;
  }

  /** Gives it a version of its own, or without one the file's shared bytes. */
  show(entry: Entry | undefined, mtime = 0): void {
    if (entry) this.#budget.hold(entry.value);
    if (this.#version) this.#budget.letGo(this.#version.value);
    this.#version = entry;
    this.mtime = mtime;
    this.currentAt = performance.now();
  }

  assertSound(): void {
    if (this.failure) throw this.failure as Error;
  }

  /** A view that is good until the next write. */
  get bytes(): Buffer {
    return this.#version?.value ?? this.file.bytesFor(this);
  }

  get writes(): boolean {
    return opensForWriting(this.flags);
  }

  get appends(): boolean {
    return (this.flags & O_APPEND) !== 0;
  }

  /** O_SYNC includes the bit of O_DSYNC. */
  get commitsEachWrite(): boolean {
    return (this.flags & (O_APPEND | O_DSYNC)) !== 0;
  }

  /** It has made edits, and its save has not ended. */
  get isSaving(): boolean {
    return this.file.writers.has(this);
  }

  /** Its save has only created or truncated the file so far. */
  get hasOnlyTruncated(): boolean {
    const { state } = this.file;
    return state.kind === 'edited' && !state.draft.isWritten && this.isSaving;
  }
}
