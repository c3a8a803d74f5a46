import { compileGlobs } from './globs.js';
import type { KvStore, Selection } from './store.js';

export interface Patterns {
  /** If there are any, only keys that match one are shown. */
  include?: readonly string[];
  /** Keys that match one are never read, shown or created. */
  exclude?: readonly string[];
}

/** For a call that wants names, and no value. */
export const NAMES_ONLY: Selection = { has: () => false, mayHaveIn: () => false, mayHaveBelow: () => true };

/** Judges a store's own keys by patterns that are relative to the directory `root`. Gives `undefined` without any. */
export function select(
  { include = [], exclude = [] }: Patterns,
  root: string,
  store: Pick<KvStore, 'originalOf'> = {},
): Selection | undefined {
  if (include.length + exclude.length === 0) return undefined;
  const included = include.length > 0 ? compileGlobs(include, '--include') : undefined;
  const excluded = compileGlobs(exclude, '--exclude');

  const judge =
    (test: 'cover' | 'mayCoverIn' | 'mayCoverBelow') =>
    (key: string): boolean => {
      // An old version goes with its key, or `db@1` would show what `--exclude db` hides.
      const paths = [...new Set([key, store.originalOf?.(key) ?? key])].flatMap((one) =>
        one.startsWith(root) ? one.slice(root.length) : [],
      );
      if (paths.some((path) => excluded.cover(path))) return false;
      return !included || paths.some((path) => included[test](path));
    };
  return { has: judge('cover'), mayHaveIn: judge('mayCoverIn'), mayHaveBelow: judge('mayCoverBelow') };
}
