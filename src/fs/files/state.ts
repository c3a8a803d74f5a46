import type { Entry } from '../../store/store.js';
import type { Draft } from './draft.js';

/** Why a file stays out of the store. */
export interface Scratch {
  /**
   * - `swap` and `link`: an editor's working file. It is never stored.
   * - `temporary`: likely to be renamed onto a key. It is stored if it is still there after a while.
   * - `backup`: like `temporary`, until it proves to be an editor's copy of a key.
   * - `copy`: such a copy. It is never stored.
   * - `aside`: a key that was renamed to a backup name. The store has it under its old name until that is settled.
   */
  readonly kind: 'swap' | 'link' | 'temporary' | 'backup' | 'copy' | 'aside';
  readonly createdAt: number;
  /** The key that the name points to, and the version that it had when the file was made. */
  readonly serves?: { readonly key: string; readonly version: string | undefined };
  /** The flags of the key that was renamed to this name. */
  readonly flags?: string;
}

/** Edits that the store lacks. `entry` is the version that they were made on, if the key exists. */
export interface Save {
  readonly entry: Entry | undefined;
  readonly draft: Draft;
  /** The key must not exist. */
  readonly isExclusive?: boolean;
  /** What the key held until it was removed a moment ago. Its flags are kept, and it is put back if this save fails. */
  readonly formerly?: Entry;
  /** The name of an earlier, refused state of this save in `.kvfs/unsaved`. */
  readonly copy?: string;
}

/** `docs/architecture.md` has the transitions. */
export type State =
  /** Nothing is pending. `isWhole`: the last save replaced the value, and its writers go on doing so. */
  | { readonly kind: 'stored'; readonly entry: Entry | undefined; readonly isWhole?: boolean }
  | ({ readonly kind: 'edited' } & Save)
  /** The store refused the draft. Its writers may write on and try again. Nobody else sees it. */
  | ({ readonly kind: 'refused'; readonly error: unknown } & Save)
  | { readonly kind: 'held'; readonly entry?: undefined; readonly draft: Draft; readonly scratch: Scratch }
  /** It is open, and has no name. As on a disk, what is written to it goes with its last handle. */
  | { readonly kind: 'removed'; readonly entry: Entry | undefined; readonly draft: Draft | undefined };

export function draftOf(state: State): Draft | undefined {
  return state.kind === 'stored' ? undefined : state.draft;
}

/** It is meant for the store in the end, under this name or another. */
export function isBoundForStore({ kind }: Scratch): boolean {
  return kind === 'temporary' || kind === 'backup';
}
