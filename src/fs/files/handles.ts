import type { Entry } from '../../store/store.js';
import type { Process } from '../callers/processes.js';
import { FsError } from '../errno.js';
import { LIMITS } from '../limits.js';
import type { File } from './file.js';
import type { Files } from './files.js';
import { Handle } from './handle.js';

/** The table of handles. */
export class Handles {
  readonly #files: Files;
  readonly #open = new Map<number, Handle>();
  #lastId = 0;

  constructor(files: Files) {
    this.#files = files;
  }

  get all(): Handle[] {
    return [...this.#open.values()];
  }

  assertRoom(entry: Entry | undefined): void {
    if (this.#open.size >= LIMITS.openFiles)
      throw new FsError('ENFILE', `a mount has at most ${LIMITS.openFiles} open files`);
    this.#files.budget.assertRoom(entry?.value.length ?? 0);
  }

  add(file: File, flags: number, opener?: Process): Handle {
    // A driver may have only 31 bits for it, and take 0 for none.
    do this.#lastId = (this.#lastId % 0x7fffffff) + 1;
    while (this.#open.has(this.#lastId));
    const handle = new Handle(this.#lastId, file, flags, opener, this.#files.budget);
    this.#open.set(handle.id, handle);
    file.handles.add(handle);
    return handle;
  }

  get(id: number): Handle {
    const handle = this.#open.get(id);
    if (!handle) throw new FsError('EBADF', 'no such handle');
    return handle;
  }

  /** Makes it a handle of another file. */
  transfer(handle: Handle, to: File): void {
    const from = handle.file;
    to.handles.add(handle);
    handle.file = to;
    from.handles.delete(handle);
    this.#files.prune(from);
  }

  drop(handle: Handle): void {
    const { file } = handle;
    this.#open.delete(handle.id);
    handle.show(undefined);
    file.handles.delete(handle);
    file.writers.delete(handle);
    this.#files.prune(file);
  }
}
