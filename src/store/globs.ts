import { createRequire } from 'node:module';
import type * as Matcher from 'minimatch';
import { UsageError } from '../base/errors.js';
import { quote } from '../base/quote.js';

/** Patterns as in `.gitignore`, with braces and without `!`. Paths are relative, and a directory's ends in a slash. */
export interface Globs {
  /** Whether a pattern matches the path, or a directory above it. */
  cover(path: string): boolean;
  /** Whether one may cover a key directly in `dir`. */
  mayCoverIn(dir: string): boolean;
  /** Whether one may cover a key at any depth below `dir`. */
  mayCoverBelow(dir: string): boolean;
}

const OPTIONS = { dot: true, nocomment: true, nonegate: true, nobrace: true };

export function compileGlobs(patterns: readonly string[], flag: string): Globs {
  // Most runs have no pattern, and should not pay for loading the matcher.
  const { braceExpand, Minimatch } = createRequire(import.meta.url)('minimatch') as typeof Matcher;
  const compile = (pattern: string): Matcher.Minimatch => new Minimatch(pattern, OPTIONS);
  const anchored = patterns.flatMap((pattern) => braceExpand(checked(pattern, flag))).map(anchor);
  const names = anchored.filter((pattern) => !`/${pattern}`.endsWith('/'));
  const subtrees = anchored.map((pattern) => compile(`${pattern}${names.includes(pattern) ? '/' : ''}**`));
  const whole = [...names.map(compile), ...subtrees];
  const parents = names.map((pattern) => compile(pattern.slice(0, pattern.lastIndexOf('/') + 1)));

  const cover = (path: string): boolean => matchesAny(whole, path);
  return {
    cover,
    mayCoverIn: (dir) => cover(dir) || matchesAny(parents, dir),
    mayCoverBelow: (dir) => dir === '' || matchesAny(subtrees, plain(dir).slice(0, -1), true),
  };
}

function checked(pattern: string, flag: string): string {
  const wrong = (problem: string): UsageError => new UsageError(`${flag} is ${quote(pattern)}, ${problem}`);
  if (pattern.trim() === '') throw wrong('which matches nothing. Give a pattern such as "*.json".');
  if (/^!(?!\()/.test(pattern))
    throw wrong('but "!" does not negate. Combine --include and --exclude, or write "\\!" for that character.');
  return pattern;
}

/** Makes a pattern start at the root. All that is in a directory is the directory, which then need not be listed. */
function anchor(pattern: string): string {
  const rooted = /\/./s.test(pattern) || pattern === '/' ? pattern.replace(/^(\.?\/)+/, '') : `**/${pattern}`;
  return rooted.replace(/(^|\/)\*\*?$/, '$1');
}

function matchesAny(matchers: Matcher.Minimatch[], path: string, partial = false): boolean {
  const subject = plain(path);
  return matchers.some((matcher) => matcher.match(subject, partial));
}

/** No wildcard matches the segments `.`, `..` and the empty one, which keys may have. They go by their file names. */
function plain(path: string): string {
  return path.replace(/(?<=^|\/)(?:\.{0,2}(?=\/)|\.{1,2}$)/g, '$&%kvfs-name');
}

/** Says why a valid pattern probably does not mean what its author thinks. A wrong `--exclude` shows a secret. */
export function doubtAbout(pattern: string, root: string): string | undefined {
  if (root !== '' && pattern.replace(/^\//, '').startsWith(root))
    return `it is relative to --prefix, so it need not start with ${quote(root)}`;
  if (/(^|\/)\+(\/|$)/.test(pattern)) return 'the wildcard for one segment is "*", not "+"';
  if (/^\^|\$$|\.\*\\\.|^\.\*[^.]/.test(pattern)) return 'it is a glob such as "*.key", not a regular expression';
  if (!pattern.includes('{') && pattern.includes(','))
    return 'a comma is no separator. Repeat the flag, or write {a,b}';
  if (/^["'\s]|["'\s]$/.test(pattern)) return 'its quotes or spaces are taken as part of the name';
  return undefined;
}
