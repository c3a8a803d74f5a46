import { decodeSavedText } from '../base/text.js';

const START = '# kvfs: ';

/** Puts lines for the person above a value, since a full-screen editor hides what was printed before it. */
export function withNotes(notes: readonly string[], value: Buffer): Buffer {
  return Buffer.concat([Buffer.from(notes.map((note) => `${START}${note}\n`).join('')), value]);
}

export function withoutNotes(saved: Buffer): Buffer {
  // An editor may have saved the notes behind a byte-order mark, or as UTF-16.
  const text = saved.toString('latin1', 0, START.length) === START ? undefined : decodeSavedText(saved);
  let rest = text?.startsWith(START) ? Buffer.from(text) : saved;
  while (rest.toString('latin1', 0, START.length) === START)
    rest = rest.subarray(rest.indexOf('\n') + 1 || rest.length);
  return rest;
}
