import { closest } from '../base/closest.js';
import { quote } from '../base/quote.js';
import { orDenial } from '../store/errors.js';
import { parentOf } from '../store/keys.js';
import { asPrefix } from '../store/naming.js';
import { NAMES_ONLY } from '../store/selection.js';
import { hasChildren, type Call, type KvStore } from '../store/store.js';

/** Guesses why the directory `root` of a backend has no keys, in a sentence or two. It reads no value beside `root`. */
export async function guessPrefixSlip(backend: KvStore, root: string, call: Call): Promise<string | undefined> {
  if (root === '') return undefined;
  const shown = (dir: string): string => quote(asPrefix(dir));
  const namesIn = async (dir: string): Promise<readonly string[]> => {
    const listing = await orDenial(backend.list(dir, { ...call, selection: NAMES_ONLY }));
    return listing instanceof Error ? [] : listing.names;
  };

  if (backend.naming?.isLiteral) {
    const other = root.startsWith('/') ? root.slice(1) : `/${root}`;
    if ((await namesIn(other)).length > 0)
      return `A slash at the start counts here. Did you mean --prefix ${shown(other)}?`;
  }

  const wildcard = /[*?]|(?<=^|\/)\+\//.exec(root);
  if (wildcard) {
    const above = root.slice(0, root.lastIndexOf('/', wildcard.index) + 1);
    const dir = (await orDenial(Promise.resolve(backend.respell?.(above, call)))) ?? above;
    const fix = typeof dir === 'string' && dir !== '' ? `Use --prefix ${shown(dir)}` : 'Leave it out';
    return `--prefix is a plain path, without wildcards. ${fix}; patterns go in --include.`;
  }
  const respelled = await orDenial(Promise.resolve(backend.respell?.(root, call)));
  if (typeof respelled === 'string')
    return `"data" and "metadata" belong to the paths of Vault's API and policies. Use --prefix ${shown(respelled)}.`;

  const [parent, name] = [parentOf(root), root.slice(parentOf(root).length, -1)];
  const siblings = await namesIn(parent);
  // A token for one secret may not list beside it.
  const entry = siblings.length === 0 ? await orDenial(backend.get(parent + name, call)) : undefined;
  if (siblings.includes(name) || (entry && !(entry instanceof Error))) {
    const flags = `${parent === '' ? '' : `--prefix ${shown(parent)} `}--include ${quote(`/${name}`)}`;
    return `--prefix names one key or secret, not a directory. To show just that one, use ${flags}.`;
  }

  const tidied = root
    .replace(/\s+(?=\/)|(?<=^|\/)\s+|["']/g, '')
    .replace(/[/\\]+/g, '/')
    .replace(/^\.\//, '');
  for (const dir of new Set([
    tidied,
    tidied.replace(/^(https?:\/[^/]+\/)?v1\//, ''),
    tidied.replace(/^(v1\/)?kv\//, ''),
  ]))
    if (
      dir !== root &&
      dir !== '' &&
      (await orDenial(hasChildren(backend, dir, { ...call, selection: NAMES_ONLY }))) === true
    )
      return `Did you mean --prefix ${shown(dir)}?`;

  // The first segment that is missing is the one that was mistyped.
  for (let dir = root; dir !== ''; dir = parentOf(dir)) {
    const above = parentOf(dir);
    const names = above === parent ? siblings : await namesIn(above);
    if (names.length === 0) continue;
    const typed = dir.slice(above.length);
    const meant = names.includes(typed)
      ? undefined
      : closest(
          typed.slice(0, -1),
          names.flatMap((one) => (one.endsWith('/') ? one.slice(0, -1) : [])),
        );
    return meant && `Did you mean --prefix ${shown(`${above}${meant}/${root.slice(dir.length)}`)}?`;
  }
  return undefined;
}
