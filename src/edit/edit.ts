import { isUtf8 } from 'node:buffer';
import { describeError, KvfsError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { quote } from '../base/quote.js';
import { decodeSavedText } from '../base/text.js';
import { SyntaxProblem } from '../formats/secret.js';
import { applyOnce, assertChangeable } from '../store/apply.js';
import { callWithin, fresh } from '../store/call.js';
import { InvalidValueError, orDenial, TooLargeError } from '../store/errors.js';
import { retryConflicts } from '../store/retry.js';
import { hasChildren, type Entry, type KvStore } from '../store/store.js';
import { runEditor } from './editor.js';
import type { Editing } from './merge.js';
import { withNotes, withoutNotes } from './notes.js';
import type { Check } from './syntax.js';
import { Workspace } from './workspace.js';

export interface EditOptions {
  editing: Editing;
  /** Names the store, and the part of it that keys are below. */
  place: string;
  /** Throws if a key that does not exist is probably not the one that was meant. */
  confirmNew: () => Promise<void>;
  /** Shows a line to the person before the editor opens. */
  announce: (line: string) => void;
  /** A person is there to be asked again. */
  interactive: boolean;
  timeout: number;
  maxValueSize: number;
  env: NodeJS.ProcessEnv;
  log: Log;
  /** Ends the editor and removes the file. */
  signal: AbortSignal;
}

/** The edit so far, and the version that it is an edit of. */
interface Draft {
  base: Entry | undefined;
  value: Buffer;
  readonly check: Check;
}

/** Both people changed the same thing. */
class Clash extends KvfsError {}

/** Lets a person edit one key, and gives a line that says what came of it. */
export async function editKey(store: KvStore, key: string, options: EditOptions): Promise<string> {
  const { editing, place, env, log, signal } = options;
  const base = await openKey(store, key, options);
  const check = await editing.checkFor(key, base?.value);
  options.announce(`opening ${base ? '' : 'the new key '}${quote(key)} (${place})`);
  const name = key.slice(key.lastIndexOf('/') + 1);
  const workspace = new Workspace(name.endsWith(editing.extension) ? name : name + editing.extension, env, log);
  const draft: Draft = { base, value: base?.value ?? editing.blank, check };
  let notes: string[] = [];
  let holdsWork = false;

  try {
    for (let shown = draft.value; ; shown = withNotes(notes, draft.value)) {
      workspace.write(shown);
      await runEditor(workspace.file, env, signal);
      holdsWork = true;
      // UTF-16 and notes make a file larger than the value that it gives.
      const saved = workspace.read(4 * options.maxValueSize + 65_536);
      if (saved.equals(shown)) {
        if (notes.length > 0) throw new KvfsError('the file was left as it was, so nothing was saved');
        holdsWork = false;
        return `no change to ${quote(key)} (${place})`;
      }
      draft.value = notes.length > 0 ? withoutNotes(saved) : saved;
      try {
        const summary = await save(store, key, draft, options);
        holdsWork = false;
        return `saved ${quote(key)}: ${summary} (${place})`;
      } catch (error) {
        const canFix = error instanceof Clash || error instanceof InvalidValueError || error instanceof TooLargeError;
        if (!canFix || !options.interactive) throw error;
        notes = notesFor(error, draft, workspace);
        // The notes are UTF-8, so the rest of the file has to be.
        if (error instanceof InvalidValueError && !isUtf8(draft.value))
          draft.value = Buffer.from(decodeSavedText(draft.value) ?? draft.value);
      }
    }
  } catch (error) {
    if (signal.aborted) throw new KvfsError('interrupted, so the edit was discarded.');
    if (!holdsWork) throw error;
    throw new KvfsError(
      `cannot save ${quote(key)}: ${describeError(error).replace(/\.$/, '')}. Your edit is kept in ${workspace.file}`,
    );
  } finally {
    if (!holdsWork || signal.aborted) workspace.remove();
  }
}

/** Refuses before the editor opens whatever would be refused after it. */
async function openKey(store: KvStore, key: string, { timeout, confirmNew }: EditOptions): Promise<Entry | undefined> {
  const call = { ...fresh(callWithin(timeout)), impatient: true };
  const entry = await store.get(key, call);
  assertChangeable(entry);
  if (!entry && (await orDenial(hasChildren(store, `${key}/`, call))) === true) {
    throw new KvfsError(`${quote(key)} is a directory. Name a key in it.`);
  }
  if (!entry) await confirmNew();
  await store.checkWrite?.(key, call);
  return entry;
}

/** Saves with CAS. On a conflict `draft` becomes the merge with the newest version. */
function save(
  store: KvStore,
  key: string,
  draft: Draft,
  { editing, timeout, maxValueSize }: EditOptions,
): Promise<string> {
  const call = fresh(callWithin(timeout));
  draft.check(draft.value);
  return retryConflicts(async (attempt) => {
    if (attempt > 1) {
      const theirs = await store.get(key, call);
      const { value, clash } = theirs
        ? editing.merge(draft.base?.value ?? editing.blank, draft.value, theirs.value)
        : { value: draft.value, clash: 'someone else deleted the key' };
      Object.assign(draft, { base: theirs, value });
      if (clash !== undefined) throw new Clash(clash);
      // Two sound edits can merge into a broken one.
      draft.check(value);
    }
    const { base, value } = draft;
    if (value.length > maxValueSize)
      throw new TooLargeError(`${value.length} bytes is more than --max-value-size allows (${maxValueSize})`);
    await applyOnce(store, [{ key, base, value, flags: base?.flags }], call);
    return (
      editing.summarize(base?.value ?? editing.blank, value) +
      (attempt > 1 ? "; merged with someone else's change" : '')
    );
  }, call);
}

function notesFor(error: Error, { base }: Draft, workspace: Workspace): string[] {
  const last = 'Lines like this one are ignored. Leave the file as it is to cancel.';
  // Two notes move the text down by two lines.
  if (error instanceof SyntaxProblem)
    return [
      `Not saved: ${error.problem} at line ${error.line + 2}, column ${error.column}.${error.fix ? ` ${error.fix}.` : ''}`,
      last,
    ];
  if (!(error instanceof Clash)) return [`Not saved: ${error.message}.`, last];
  const theirs = base ? [`Their version is in ${workspace.write(base.value, '.theirs')}`] : [];
  return [
    `Not saved: ${error.message}.`,
    ...theirs,
    'Resolve it below, or remove these lines to save what is there.',
    last,
  ];
}
