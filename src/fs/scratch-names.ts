import { dirOf } from '../store/keys.js';

/**
 * - `swap`: an editor's working file. It never reaches the store.
 * - `temporary`: likely to be renamed onto a key. It is stored if it is still there after a while.
 * - `backup`: like `temporary`, but it stays in memory once it proves to be an editor's copy of a key.
 * - `hidden`: libfuse's name for a file that was removed while open.
 */
export type ScratchKind = 'swap' | 'temporary' | 'backup' | 'hidden';

/** mkstemp's characters. A real extension such as `.config` has the same length, but no capital or digit. */
const RANDOM = String.raw`(?![a-z]+$)[A-Za-z0-9]{6}`;

/** A pattern's first group, if it has one, is the file that the scratch file serves. */
const PATTERNS: [ScratchKind, RegExp][] = [
  ['hidden', /^\.fuse_hidden[0-9a-f]{16}$/],
  ['swap', /^\.(.+)\.(?:sw[a-px]|swpx|kate-swp)$/s], // vim, nano, Kate
  ['swap', /^\.sw[a-px]$/],
  ['swap', /^\.#(.+)$/s], // emacs's lock
  ['swap', /^#(.+)#$/s], // emacs's autosave
  ['swap', /^\.~lock\.(.+)#$/s], // LibreOffice
  ['swap', /^\.DS_Store$/],
  ['backup', /^(.+?)(?:\.~\d+~|~|___jb_old___)$/s],
  ['temporary', /^(.+)___jb_tmp___$/s], // JetBrains
  ['temporary', /^\.?(.+?)\.(?:tmp|temp|vsctmp|crswap)(?:[.-]?[\w-]*\d[\w-]*|[.-][\w.-]+)?$/s],
  ['temporary', /^\.(.+)\.[A-Za-z0-9]{6}$/s], // rsync
  ['temporary', new RegExp(String.raw`^(.+)\.${RANDOM}$`, 's')], // mktemp NAME.XXXXXX
  ['temporary', /^(.+)\.\d{8,10}$/s], // write-file-atomic
  ['temporary', /^\.(.+?)\d{8,}$/s], // Go's os.CreateTemp
  ['temporary', /^(?:sed|XX|\.tmp|\.goutputstream-)[A-Za-z0-9]{6}$/], // sed, perl, Rust, GLib
  ['temporary', /^tmp(?:\.[A-Za-z0-9]{10}|[a-z0-9_]{8}|[A-Za-z0-9]{6})$/], // mktemp, Python, emacs
  ['temporary', /^(?:4913|5036|5159)$/], // vim's test of whether it may create files
];

export interface ScratchName {
  readonly kind: ScratchKind;
  /** The key that the name points to. */
  readonly serves: string | undefined;
}

export function scratchNameOf(key: string): ScratchName | undefined {
  const dir = dirOf(key);
  const name = key.slice(dir.length);
  for (const [kind, pattern] of PATTERNS) {
    const match = pattern.exec(name);
    if (match) return { kind, serves: match[1] === undefined ? undefined : dir + match[1] };
  }
  return undefined;
}
