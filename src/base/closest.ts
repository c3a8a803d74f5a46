import { createRequire } from 'node:module';
import type * as Levenshtein from 'fastest-levenshtein';

/** A name without what people vary freely: `read-only`, `read_only` and `readOnly` are all `readonly`. */
export function squash(name: string): string {
  return name.toLowerCase().replace(/[-_\s]/g, '');
}

/** The name that `given` is most likely a typo of, or else the start of. `most` bounds the edits between them. */
export function closest(given: string, names: readonly string[], most?: number): string | undefined {
  // Only a mistake gets here, so no other run pays for loading it.
  const { distance } = createRequire(import.meta.url)('fastest-levenshtein') as typeof Levenshtein;
  const typed = squash(given);
  const limit = most ?? (typed.length <= 3 ? 1 : typed.length <= 8 ? 2 : 3);
  const [best] = names
    .map((name) => ({ name, edits: distance(typed, squash(name)) }))
    .filter(({ edits }) => edits <= limit && edits < typed.length)
    .sort((a, b) => a.edits - b.edits);
  const begun =
    most === undefined && typed.length >= 3 ? names.find((name) => squash(name).startsWith(typed)) : undefined;
  return best && (best.edits <= 1 || begun === undefined) ? best.name : begun;
}
