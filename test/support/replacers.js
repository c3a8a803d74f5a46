import { tempDir } from './fixtures.js';

const GIT = 'git -c user.name=test -c user.email=test@example.test --git-dir "$SPARE/git" --work-tree';

/** Programs that unlink `k` and create it again. Each script gives it the bytes of `$SPARE/k`. */
export const REPLACERS = Object.entries({
  'mv from another filesystem': 'mv "$SPARE/k" k',
  'mv by a shell that has read the key': 'read -r line < k || true; cp "$SPARE/k" "$SPARE/new"; exec mv "$SPARE/new" k',
  install: 'install -m 600 "$SPARE/k" k',
  'cp --remove-destination': 'cp --remove-destination "$SPARE/k" k',
  'tar x': 'tar cf "$SPARE/all.tar" -C "$SPARE" k; tar xf "$SPARE/all.tar"',
  'unzip -o': 'zip -qj "$SPARE/all.zip" "$SPARE/k"; unzip -qo "$SPARE/all.zip"',
  'git checkout': `git init -q --bare "$SPARE/git"; (cd "$SPARE"; ${GIT} . add k; ${GIT} . commit -qm k); ${GIT} . checkout -q -- k`,
});

/** Runs one of them in a mount, and gives how it ended. */
export function replace(mount, script, value) {
  const env = { SPARE: tempDir(), SCRIPT: script };
  const make = typeof value === 'number' ? `head -c ${value} /dev/zero` : 'printf %s "$VALUE"';
  return mount.trySh(`set -e; ${make} > "$SPARE/k"; eval "$SCRIPT"`, { ...env, VALUE: String(value) });
}
