/** Which secret of KV version 2 a value was read from. It travels in an entry's flags, so a write can tell a move. */
export interface Origin {
  readonly path: string;
  /** What a plain read shows of the secret's metadata. */
  readonly expires: boolean;
  readonly isLabelled: boolean;
}

export function originOf({ path, expires, isLabelled }: Origin): string {
  return `from:${expires ? 'e' : ''}${isLabelled ? 'l' : ''}:${path}`;
}

export function parseOrigin(text = ''): Origin | undefined {
  const [, expires, isLabelled, path] = /^from:(e?)(l?):(.+)$/s.exec(text) ?? [];
  return path === undefined ? undefined : { path, expires: Boolean(expires), isLabelled: Boolean(isLabelled) };
}
