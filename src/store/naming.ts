import { prefixToDir } from './keys.js';

/** How a store reads the paths that people type. */
export interface Naming {
  /** The directory that `--prefix` shows. */
  rootOf(prefix: string | undefined): string;
  /** The key that `typed` names in the directory `root`. */
  keyOf(typed: string, root: string): string;
  /** Every slash counts, and an empty prefix is the way to name the whole store. */
  readonly isLiteral: boolean;
}

/** Slashes at the ends mean nothing, as in the CLIs of Consul and Vault. */
export const PATHS: Naming = {
  rootOf: prefixToDir,
  keyOf: (typed) => typed.replace(/^\/+/, ''),
  isLiteral: false,
};

/** `/app` is not `app`. Most keys of such a store start with a slash, so that is the default. */
export const LITERAL: Naming = {
  rootOf: (prefix = '/') => (prefix === '' || prefix.endsWith('/') ? prefix : `${prefix}/`),
  keyOf: (typed, root) => (root === '' ? typed : typed.replace(/^\//, '')),
  isLiteral: true,
};

export function namingOf({ naming = PATHS }: { readonly naming?: Naming }): Naming {
  return naming;
}

/** A directory as `--prefix` takes it. */
export function asPrefix(dir: string): string {
  return dir.replace(/(?<=[^/])\/$/, '');
}
