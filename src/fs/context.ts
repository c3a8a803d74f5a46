import type { KvStore } from '../store/store.js';
import { Journal } from './journal.js';
import { Locks } from './locks.js';
import { Mtimes } from './mtimes.js';
import type { FilesystemOptions } from './options.js';
import { Overlay } from './overlay.js';
import { RecentReads } from './recent-reads.js';
import { Unsaved } from './unsaved.js';

/** The state that the parts of one filesystem share. */
export interface Context {
  readonly store: KvStore;
  readonly options: FilesystemOptions;
  readonly overlay: Overlay;
  readonly locks: Locks;
  readonly mtimes: Mtimes;
  readonly reads: RecentReads;
  readonly unsaved: Unsaved;
  readonly journal: Journal;
}

export function createContext(store: KvStore, options: FilesystemOptions): Context {
  return {
    store,
    options,
    overlay: new Overlay(store),
    locks: new Locks(),
    mtimes: new Mtimes(),
    reads: new RecentReads(),
    unsaved: new Unsaved(options.log),
    journal: new Journal(options.log, options.counters),
  };
}
