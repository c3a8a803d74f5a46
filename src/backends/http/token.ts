import { resolve } from 'node:path';
import { EmptyFileError, readCredentialFile } from '../../base/credential-file.js';
import { describeError } from '../../base/errors.js';
import { silentLog, type Log } from '../../base/log.js';
import { UnauthenticatedError } from '../../store/errors.js';
import { READ_ONCE, stampOf } from './stamp.js';
import type { Found } from './variables.js';

/** Gives the current token, or `undefined` if there is none. `hasEnded` says that the last one no longer works. */
export type TokenSource = (hasEnded?: boolean) => Promise<string | undefined>;

export interface TokenSetting {
  /** It is read again when it changes. */
  file?: Found;
  /** It counts without a file, and while a file that no flag names is empty, as in the official CLIs. */
  fixed?: Found;
}

export function tokenSource({ file, fixed }: TokenSetting, log: Log = silentLog): TokenSource {
  const fixedToken = (): Promise<string | undefined> =>
    Promise.resolve(fixed?.value).then((token) => (token ? checkedToken(token) : undefined));
  if (file === undefined) return fixedToken;

  // A daemon leaves its working directory.
  const path = resolve(file.value);
  let stamp: string | undefined;
  let token: Promise<string | undefined> | undefined;
  return () => {
    const now = stampOf(path);
    if (token && (now === stamp || now === READ_ONCE)) return token;
    stamp = now;
    const previous = token;
    token = readCredentialFile(path, 'token file')
      .then(checkedToken)
      .catch(async (error: unknown) => {
        // A writer that truncates before it writes leaves the file empty for a moment.
        const kept = await previous?.catch(() => undefined);
        if (kept === undefined && error instanceof EmptyFileError && !file.source.startsWith('--')) {
          log.warn('the token file is empty', { path, using: fixed?.source ?? 'no token' });
          return fixedToken();
        }
        if (kept === undefined) throw new UnauthenticatedError(describeError(error));
        log.warn('keeping the previous token', { cause: describeError(error) });
        return kept;
      });
    return token;
  };
}

export function checkedToken(text: string): string {
  const token = text.trim();
  if (/^[\x21-\x7e]+$/.test(token)) return token;
  throw new UnauthenticatedError(
    'the token holds a space, a line break or a non-ASCII character. Give the token alone.',
  );
}
