import type { Entry } from '../../store/store.js';
import type { Budget } from '../budget.js';
import { FsError } from '../errno.js';
import { Draft, EMPTY } from './draft.js';
import type { Handle } from './handle.js';
import { draftOf, isBoundForStore, type Save, type Scratch, type State } from './state.js';

/** What readers get of a key that is being created. */
export const NOT_YET_STORED: Entry = { value: EMPTY, version: '' };

/**
 * What the mount knows of one file beyond the store's entry. It follows the file through renames, like an inode.
 * Its state changes only here, and once it has handles only in the file's turn.
 */
export class File {
  key: string;
  readonly handles = new Set<Handle>();
  /** The handles whose edits are in the draft, and whose save has not ended. */
  readonly writers = new Set<Handle>();
  /** Of the bytes that its writers share. */
  mtime = 0;

  readonly #budget: Budget;
  #state: State = { kind: 'stored', entry: undefined };

  constructor(key: string, budget: Budget) {
    this.key = key;
    this.#budget = budget;
  }

  get state(): State {
    return this.#state;
  }

  get scratch(): Scratch | undefined {
    return this.#state.kind === 'held' ? this.#state.scratch : undefined;
  }

  /** Its name exists in this mount alone. */
  get isLocal(): boolean {
    const { kind, entry } = this.#state;
    return kind === 'held' || (kind === 'edited' && !entry);
  }

  /** Its bytes are meant to reach the store. */
  get isBoundForStore(): boolean {
    const state = this.#state;
    return state.kind === 'held' ? isBoundForStore(state.scratch) : state.kind !== 'removed';
  }

  bytesFor(handle: Handle): Buffer {
    const state = this.#state;
    const draft = state.kind === 'refused' && !this.writers.has(handle) ? undefined : draftOf(state);
    return draft?.bytes ?? state.entry?.value ?? EMPTY;
  }

  /** The store has `entry` now. Handles that share another version keep it as their own. */
  learn(entry: Entry | undefined, mtime: number): void {
    const state = this.#state;
    const isKnown = state.entry?.version === entry?.version;
    if (state.kind === 'refused' && !isKnown) this.abandon(state.error);
    else if (state.kind !== 'stored' || isKnown) return;
    this.#leaveBehind();
    this.#enter({ kind: 'stored', entry });
    this.mtime = mtime;
  }

  /** Whether another client has replaced the version that this handle would edit. */
  isAhead({ version }: Handle): boolean {
    const { kind, entry } = this.#state;
    return version !== undefined && kind !== 'removed' && version.version !== (entry ?? NOT_YET_STORED).version;
  }

  /** Gives the draft for a handle's next edit. With `empty`, the edit is a truncation to nothing. */
  edit(handle: Handle, empty: boolean, creation?: Pick<Save, 'isExclusive' | 'formerly'>): Draft {
    if (this.#state.kind === 'refused' && !this.writers.has(handle)) this.abandon(this.#state.error);
    const state = this.#state;
    const isWhole = empty || state.kind !== 'stored' || state.isWhole === true;
    const draft = draftOf(state) ?? new Draft(this.#budget, empty ? EMPTY : (state.entry?.value ?? EMPTY), isWhole);
    if (empty) draft.truncate(0);

    if (state.kind === 'stored') this.#enter({ kind: 'edited', entry: state.entry, draft, ...creation });
    else if (state.kind === 'refused') this.#enter({ ...state, kind: 'edited' });
    else if (state.kind === 'removed') this.#enter({ ...state, draft });
    if (state.kind !== 'removed') {
      this.writers.add(handle);
      handle.oldNumber = undefined;
    }
    if (handle.version) handle.show(undefined);
    this.mtime = Math.max(this.mtime, Date.now());
    return draft;
  }

  /**
   * The store has taken `sent` as `entry`, in place of `replaced`. No edit can come between, so this ends the save of
   * all writers.
   */
  committed(entry: Entry, sent: Buffer, replaced: Entry | undefined, mtime: number): void {
    const state = this.#state;
    if (state.kind === 'held') {
      for (const handle of this.handles) if (!handle.writes && !handle.version) handle.show(entry, mtime);
    } else if (replaced?.version !== state.entry?.version) this.#leaveBehind();
    // Writers that replaced the value go on from their own bytes, which a store may have reformatted.
    const isWhole = draftOf(state)?.replaces === true;
    this.writers.clear();
    this.#enter({ kind: 'stored', entry: isWhole ? { ...entry, value: sent } : entry, isWhole });
    this.mtime = mtime;
  }

  /** A creation for appending claims nothing about the value. */
  handOver(from: Handle, to: Handle): void {
    if (this.writers.delete(from)) this.writers.add(to);
    if (this.#state.kind === 'edited' && to.appends) this.#enter({ ...this.#state, isExclusive: false });
  }

  refuse(error: unknown, copy: string | undefined): void {
    if (this.#state.kind === 'edited') this.#enter({ ...this.#state, kind: 'refused', error, copy });
  }

  /** Drops the draft. With an error, its writers store nothing more. */
  abandon(error: unknown): void {
    const { kind, entry } = this.#state;
    for (const handle of this.writers) handle.failure ??= error;
    this.writers.clear();
    if (kind === 'edited' || kind === 'refused') this.#enter({ kind: 'stored', entry });
  }

  /** The bytes of `before` got a new version by being moved or put back. That is no conflict for edits made on them. */
  rebase(before: Entry | undefined, after: Entry): void {
    const state = this.#state;
    for (const handle of this.handles) {
      const { version } = handle;
      if (before && version?.version === before.version) handle.show({ ...after, value: version.value }, handle.mtime);
    }
    if (state.kind === 'held' || state.entry?.version !== before?.version) return;
    const entry = { ...after, value: (state.entry ?? after).value };
    this.#enter('formerly' in state ? { ...state, entry, formerly: undefined } : { ...state, entry });
  }

  /** Keeps the file in memory, with the bytes of `draft` or those that it is held with already. */
  hold(scratch: Scratch, draft = draftOf(this.#state)): void {
    if (!draft) throw new FsError('EIO', 'a file without bytes cannot be held');
    this.#enter({ kind: 'held', scratch, draft });
    this.mtime ||= Date.now();
  }

  /** Takes the name away. It must work when memory is full, so it copies nothing. */
  remove(): void {
    if (this.#state.kind === 'refused') this.abandon(this.#state.error);
    this.writers.clear();
    this.#enter({ kind: 'removed', entry: this.#state.entry, draft: draftOf(this.#state) });
  }

  /** Gives its memory back. */
  dispose(): void {
    this.writers.clear();
    this.#enter({ kind: 'removed', entry: undefined, draft: undefined });
  }

  #leaveBehind(): void {
    for (const handle of this.handles) {
      if (!handle.version && !this.writers.has(handle)) handle.show(this.#state.entry ?? NOT_YET_STORED, this.mtime);
    }
  }

  #enter(next: State): void {
    const last = this.#state;
    if (next.entry) this.#budget.hold(next.entry.value);
    if (last.entry) this.#budget.letGo(last.entry.value);
    if (draftOf(last) !== draftOf(next)) draftOf(last)?.discard();
    this.#state = next;
  }
}
