import { CONTROL_NAME } from '../../tree/names.js';
import { notFound } from '../errno.js';
import { File } from '../files/file.js';
import type { Files } from '../files/files.js';
import type { Handle } from '../files/handle.js';
import type { Handles } from '../files/handles.js';
import type { Listed } from '../names/inspecting.js';
import type { FilesystemOptions } from '../options.js';
import type { ScratchFiles } from '../scratch/scratch-files.js';
import { statOf, type FileType, type Owner, type Stat } from '../stat.js';
import type { Journal } from './journal.js';
import type { Unsaved } from './unsaved.js';

const ROOT = `/${CONTROL_NAME}`;
const UNSAVED = `${ROOT}/unsaved`;
export const STATUS = `${ROOT}/status`;

export function isControlPath(path: string): boolean {
  return path.startsWith(ROOT) && (path.length === ROOT.length || path[ROOT.length] === '/');
}

export interface ControlParts {
  files: Files;
  handles: Handles;
  scratchFiles: ScratchFiles;
  unsaved: Unsaved;
  journal: Journal;
  options: FilesystemOptions;
}

/** The unlisted, read-only `.kvfs` directory. */
export class Control {
  readonly #parts: ControlParts;
  readonly #startedAt = Date.now();
  readonly #open = new WeakMap<Handle, Stat>();
  #statusSize = 0;
  #opens = 0;

  constructor(parts: ControlParts) {
    this.#parts = parts;
  }

  stat(path: string): Stat | undefined {
    const { options, files, unsaved } = this.#parts;
    const shared = { ...options, perm: (options.perm & 0o444) | 0o400 };
    // Failed saves may come from any user of a shared mount, so only the one who runs kvfs may read them.
    const own = { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0, perm: 0o400 };
    const describe = (type: FileType, owner: Owner, mtime: number, size?: number): Stat => {
      const number = type === 'file' ? files.numbers.of(keyOf(path)) : files.numbers.ofDirectory(keyOf(path));
      return statOf(type, owner, { mtime, size, number });
    };
    if (path === ROOT) return describe('directory', shared, this.#startedAt);
    if (path === STATUS) return describe('file', shared, Date.now(), this.#statusSize);
    if (path === UNSAVED) return describe('directory', own, this.#startedAt);
    const copy = path.startsWith(`${UNSAVED}/`) ? unsaved.copies.get(path.slice(UNSAVED.length + 1)) : undefined;
    return copy && describe('file', own, copy.time, copy.value.length);
  }

  /** `undefined` for a handle that is not of a control file. */
  statHandle(handle: Handle): Stat | undefined {
    return this.#open.get(handle);
  }

  readdir(path: string): Listed[] {
    const listed = (name: string, type: FileType): Listed => ({ name, type, key: keyOf(`${path}/${name}`) });
    if (path === UNSAVED) return [...this.#parts.unsaved.copies.keys()].map((name) => listed(name, 'file'));
    return [listed('status', 'file'), listed('unsaved', 'directory')];
  }

  async open(path: string, flags: number): Promise<Handle> {
    const { files, handles, unsaved } = this.#parts;
    const value = path === STATUS ? await this.#status() : unsaved.copies.get(path.slice(UNSAVED.length + 1))?.value;
    if (!value) throw notFound();
    handles.assertRoom(undefined);
    const file = new File(path.slice(1), files.budget);
    file.remove();
    const handle = handles.add(file, flags);
    handle.show({ value, version: `control ${++this.#opens}` });
    this.#open.set(handle, { ...(this.stat(path) as Stat), size: value.length });
    return handle;
  }

  async #status(): Promise<Buffer> {
    const { options, files, handles, scratchFiles, unsaved, journal } = this.#parts;
    const status = {
      ...(await options.describe()),
      pid: process.pid,
      startedAt: new Date(this.#startedAt).toISOString(),
      readOnly: options.readOnly,
      open: { files: handles.all.length, bytes: files.budget.used },
      scratch: { files: scratchFiles.all.length, bytes: scratchFiles.budget.used },
      unsaved: { files: unsaved.copies.size, bytes: unsaved.bytes },
      lastUnsavedKey: [...unsaved.copies.values()].at(-1)?.key,
      counters: options.counters,
      lastErrors: journal.latest,
    };
    const bytes = Buffer.from(`${JSON.stringify(status, undefined, 2)}\n`);
    this.#statusSize = bytes.length;
    return bytes;
  }
}

/** Stands for a control file where a key is needed for its number. */
function keyOf(path: string): string {
  return `\0${path}`;
}
