import type { Entry } from '../store/store.js';
import { CONTROL_NAME } from '../tree/names.js';
import type { Context } from './context.js';
import { notFound } from './errno.js';
import { FileNode } from './file-node.js';
import type { Handles } from './handles.js';
import { directoryStat, fileStat, type DirectoryEntry, type Stat } from './stat.js';

const ROOT = `/${CONTROL_NAME}`;
const STATUS = `${ROOT}/status`;
const UNSAVED = `${ROOT}/unsaved`;

export function isControlPath(path: string): boolean {
  return path.startsWith(ROOT) && (path.length === ROOT.length || path[ROOT.length] === '/');
}

/** The unlisted, read-only `.kvfs` directory. */
export class Control {
  /** All opens of the status file share it, so that its size covers each of their snapshots. */
  readonly statusNode = new FileNode(STATUS);
  readonly #context: Context;
  readonly #handles: Handles;
  readonly #startedAt = Date.now();
  #statusSize = 0;

  constructor(context: Context, handles: Handles) {
    this.#context = context;
    this.#handles = handles;
  }

  stat(path: string): Stat | undefined {
    const { options, unsaved } = this.#context;
    const shared = { ...options, perm: (options.perm & 0o444) | 0o400 };
    // Failed saves may come from any user of a shared mount, so only the one who runs kvfs may read them.
    const owner = { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0, perm: 0o400 };
    if (path === ROOT) return directoryStat(shared, this.#startedAt);
    if (path === STATUS) return fileStat(shared, this.statusNode.sizeAtLeast(this.#statusSize), Date.now());
    if (path === UNSAVED) return directoryStat(owner, this.#startedAt);
    const copy = path.startsWith(`${UNSAVED}/`) ? unsaved.copies.get(path.slice(UNSAVED.length + 1)) : undefined;
    return copy && fileStat(owner, copy.value.length, copy.time);
  }

  readdir(path: string): DirectoryEntry[] {
    if (path === UNSAVED) return [...this.#context.unsaved.copies.keys()].map((name) => ({ name, type: 'file' }));
    return [
      { name: 'status', type: 'file' },
      { name: 'unsaved', type: 'directory' },
    ];
  }

  async open(path: string, flags: number): Promise<number> {
    const value =
      path === STATUS ? await this.#status() : this.#context.unsaved.copies.get(path.slice(UNSAVED.length + 1))?.value;
    if (!value) throw notFound();
    const entry: Entry = { value, version: '', readOnly: true };
    return this.#handles.add(path === STATUS ? this.statusNode : new FileNode(path), flags, entry).id;
  }

  async #status(): Promise<Buffer> {
    const { options, overlay, unsaved, journal } = this.#context;
    const status = {
      ...(await options.describe()),
      pid: process.pid,
      startedAt: new Date(this.#startedAt).toISOString(),
      readOnly: options.readOnly,
      open: { files: this.#handles.all.length, bytes: this.#handles.budget.used },
      scratch: { files: overlay.scratchFiles.size, bytes: overlay.scratchBudget.used },
      unsaved: { files: unsaved.copies.size, bytes: unsaved.bytes },
      counters: options.counters,
      lastErrors: journal.latest,
    };
    const bytes = Buffer.from(`${JSON.stringify(status, undefined, 2)}\n`);
    this.#statusSize = bytes.length;
    return bytes;
  }
}
