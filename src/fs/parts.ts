import type { CachedStore } from '../store/cache/cache.js';
import { Control } from './control/control.js';
import { Journal } from './control/journal.js';
import { Unsaved } from './control/unsaved.js';
import { KeptDirectories } from './directories/kept.js';
import { Ending } from './files/ending.js';
import { Files } from './files/files.js';
import { Handles } from './files/handles.js';
import { Locks } from './files/locks.js';
import { Reading } from './files/reading.js';
import { Saves } from './files/saves.js';
import { Writing } from './files/writing.js';
import { Inspecting } from './names/inspecting.js';
import { Opening } from './names/opening.js';
import { Renaming } from './names/renaming.js';
import { Vacancies } from './names/vacancies.js';
import { View } from './names/view.js';
import type { FilesystemOptions } from './options.js';
import { RecentReads } from './scratch/reads.js';
import { ScratchFiles } from './scratch/scratch-files.js';
import { Waits } from './waits.js';

export type Parts = ReturnType<typeof assemble>;

/** Builds a filesystem from the bottom up. Each part names those that it needs, and can reach only earlier ones. */
// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- the type is this very list
export function assemble(store: CachedStore, options: FilesystemOptions) {
  const waits = new Waits(options.timeout);
  const journal = new Journal(options.log, options.counters);
  const unsaved = new Unsaved(options.log);
  const files = new Files();
  store.expectOrder((key) => files.numbers.of(key));
  const handles = new Handles(files);
  const locks = new Locks();
  const directories = new KeptDirectories(store, files);
  const reads = new RecentReads(options.onConflict === 'fail');
  const tables = { store, options, waits, journal, unsaved, files, handles, locks, directories, reads };

  const saves = new Saves({
    ...tables,
    onStored(key, replaced, { version }) {
      reads.saved(key, replaced?.version, version);
      directories.filled(key);
    },
  });
  const scratchFiles = new ScratchFiles({ ...tables, saves });
  const vacancies = new Vacancies({ ...tables, scratchFiles });
  const view = new View({ ...tables, vacancies });
  const state = { ...tables, saves, scratchFiles, vacancies, view };

  const reading = new Reading(state);
  const writing = new Writing(state);
  return {
    ...state,
    reading,
    writing,
    ending: new Ending({ ...state, reading, writing, onWriterLeft: (handle) => scratchFiles.writerLeft(handle) }),
    inspecting: new Inspecting(state),
    opening: new Opening(state),
    renaming: new Renaming(state),
    control: new Control(state),
  };
}
