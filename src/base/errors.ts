import { getSystemErrorMap } from 'node:util';

/** A failure that kvfs expects. Its message is written for the user, and holds no value or token. */
export class KvfsError extends Error {
  readonly code: string = 'failed';
}

/** The command line or a variable is wrong. */
export class UsageError extends KvfsError {
  override readonly code = 'usage';
}

/** The `code` of one of Node's errors, such as ENOENT. */
export function systemCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

/** What went wrong, in words that are safe to show. */
export function describeError(error: unknown): string {
  if (error instanceof KvfsError) return error.message;
  if (!(error instanceof Error)) return 'unexpected failure';
  const { errno } = error as NodeJS.ErrnoException;
  const meaning = errno === undefined ? undefined : getSystemErrorMap().get(errno)?.[1];
  if (meaning !== undefined) return meaning;
  // Other code's messages may quote their input (JSON.parse does), so only the kind and the place are shown.
  const frames = error.stack?.slice(String(error).length);
  const place = frames === undefined ? '' : (/ at .*/.exec(frames)?.[0] ?? '');
  return `unexpected ${systemCode(error) ?? error.name}${place}`;
}
