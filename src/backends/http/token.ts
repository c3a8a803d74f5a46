import { resolve } from 'node:path';
import { readCredentialFile } from '../../base/credential-file.js';
import { describeError } from '../../base/errors.js';
import { silentLog, type Log } from '../../base/log.js';
import { UnauthenticatedError } from '../../store/errors.js';
import { READ_ONCE, stampOf } from './stamp.js';

/** Gives the current token, or `undefined` if there is none. */
export type TokenSource = () => Promise<string | undefined>;

/** A token from a file, which is read again when it changes, or else a fixed one. */
export function tokenSource(file: string | undefined, fixed: string | undefined, log: Log = silentLog): TokenSource {
  if (file === undefined) return () => Promise.resolve(fixed).then((token) => (token ? checked(token) : undefined));

  // A daemon leaves its working directory.
  const path = resolve(file);
  let stamp: string | undefined;
  let token: Promise<string> | undefined;
  return () => {
    const now = stampOf(path);
    if (token && (now === stamp || now === READ_ONCE)) return token;
    stamp = now;
    const previous = token;
    token = readCredentialFile(path, 'token file')
      .then(checked)
      .catch(async (error: unknown) => {
        // A writer that truncates before it writes leaves the file empty for a moment.
        const kept = await previous?.catch(() => undefined);
        if (kept === undefined) throw new UnauthenticatedError(describeError(error));
        log.warn('keeping the previous token', { cause: describeError(error) });
        return kept;
      });
    return token;
  };
}

function checked(text: string): string {
  const token = text.trim();
  if (/^[\x21-\x7e]+$/.test(token)) return token;
  throw new UnauthenticatedError(
    'the token holds a space, a line break or a non-ASCII character. Give the token alone.',
  );
}
