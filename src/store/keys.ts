/** `a/b/` for both `a/b/c` and `a/b/c/`; `''` at the top. */
export function parentOf(keyOrDir: string): string {
  return keyOrDir.length < 2 ? '' : keyOrDir.slice(0, keyOrDir.lastIndexOf('/', keyOrDir.length - 2) + 1);
}

/** The directory whose listing names `key`. It differs from `parentOf` for a folder marker, which is in its own. */
export function dirOf(key: string): string {
  return key.slice(0, key.lastIndexOf('/') + 1);
}

/** The name under which `dir` lists `key`, which lies somewhere below it. */
export function nameIn(dir: string, key: string): string {
  const slash = key.indexOf('/', dir.length);
  return key.slice(dir.length, slash === -1 ? undefined : slash + 1);
}

/** The directories that hold `key`, innermost first, ending with `''`. */
export function* ancestorsOf(key: string): Generator<string> {
  for (let dir = dirOf(key); dir !== ''; dir = parentOf(dir)) yield dir;
  yield '';
}

/** One level of a flat collection of keys. */
export function namesIn(dir: string, keys: Iterable<string>): string[] {
  const names = new Set<string>();
  for (const key of keys) if (key.startsWith(dir)) names.add(nameIn(dir, key));
  return [...names];
}

/** `app`, `/app` and `app/` all give `app/`. */
export function prefixToDir(prefix = ''): string {
  const trimmed = prefix.replace(/^\/+|\/+$/g, '');
  return trimmed === '' ? '' : `${trimmed}/`;
}
