import { basename } from 'node:path';
import { argumentsOf, type Process } from './processes.js';

/**
 * Why a program unlinks a file.
 * - `remove`: the user wants it gone.
 * - `replace`: only to create it again.
 * - `either`: its next step tells.
 * - `unknown`: kvfs cannot place the program.
 */
export type Intent = 'remove' | 'replace' | 'either' | 'unknown';

const REMOVERS = /^(rm|unlink|find|shred)$/;
const COPIERS = /^(cp|mv|ln|g?install|g?tar|bsdtar|cpio|pax|unzip)$/;
const EDITORS = /^(n?vim?|vim\..*|view|ex|emacs.*|nano|sed|patch)$/;

/** `hasRead`: the process has read from this mount, as `mv` has before it unlinks what it moved out. */
export function intentOf(process: Process | undefined, key: string, hasRead: boolean): Intent {
  if (!process) return 'unknown';
  const { name } = process;
  if (REMOVERS.test(name)) return 'remove';
  if (name === 'git') return argumentsOf(process).some((arg) => arg === 'rm' || arg === 'clean') ? 'remove' : 'either';
  if (!COPIERS.test(name)) return 'unknown';
  if (name === 'mv') return hasRead && !namesAsTarget(argumentsOf(process), key) ? 'unknown' : 'replace';
  const removes = name.endsWith('tar') && argumentsOf(process).some((arg) => /^--(rem|recursive-)/.test(arg));
  return removes ? 'unknown' : 'replace';
}

/** A shell may have read the key, and then become `mv SOURCE KEY`. */
function namesAsTarget(args: string[], key: string): boolean {
  const [source = '', target, more] = args.filter((arg) => !/^(-[fv]+|--|)$/.test(arg)).map((arg) => basename(arg));
  const segments = key.split('/');
  return more === undefined && target === segments.at(-1) && !segments.includes(source) && !/^\.*$|%kvfs-/.test(source);
}

/** It makes a backup only when the user asks for one, so the backup is a key like any other. */
export function isCopier(process: Process | undefined): boolean {
  return process !== undefined && COPIERS.test(process.name);
}

/** It renames a file to a backup name only to create the file again. */
export function recreatesAfterBackup({ name }: Process): boolean {
  return name !== 'mv' && (EDITORS.test(name) || COPIERS.test(name));
}
