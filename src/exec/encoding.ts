import { existsSync, readFileSync } from 'node:fs';
import { UsageError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { decodeExactly } from '../base/text.js';

/** Node reads bytes that are not UTF-8 as U+FFFD, and cannot pass them on. A command must not get another file's name. */
export function checkEncoding(command: readonly string[], log: Log): void {
  if (command.some((word) => word.includes('\uFFFD')) && invalidStrings('cmdline').length > 0)
    throw new UsageError('an argument is not UTF-8, and would not arrive unchanged. Put the command in a script.');
  for (const variable of invalidStrings('environ'))
    log.warn('a variable is not UTF-8, and does not arrive unchanged', { name: variable.split('=')[0] });
}

function invalidStrings(file: 'cmdline' | 'environ'): string[] {
  const path = `/proc/self/${file}`;
  const strings = existsSync(path) ? readFileSync(path, 'latin1').split('\0') : [];
  return strings.filter((text) => decodeExactly(Buffer.from(text, 'latin1')) === undefined);
}
