import { constants } from 'node:fs';
import { dirOf } from '../../store/keys.js';
import type { Scratch } from '../files/state.js';

const { O_EXCL, O_RDWR } = constants;

/**
 * What it takes to hold a name back.
 * - `nothing`: nobody gives a key such a name.
 * - `exclusive`: an exclusive create. The name has a random part.
 * - `sibling`: the file that the name serves exists.
 * - `either`: one of those two, with a part that is a number or random.
 */
type Evidence = 'nothing' | 'exclusive' | 'sibling' | 'either';

/** How a name is created: the flags and the mode of the `open`. */
export interface Creation {
  readonly flags: number;
  readonly mode: number;
  /** The driver has yet to learn whether the file is opened for reading too. */
  readonly isPartial?: boolean;
}

/**
 * `served` is the file that the scratch file serves. `random` is a part that a generator made, or that a person typed:
 * a pattern has it only if the rest of the name says too little.
 */
const PATTERNS: [Scratch['kind'], Evidence, RegExp][] = [
  ['swap', 'nothing', /^\.(?<served>.+)\.(?:sw[a-px]|swpx|kate-swp)$/s], // vim, nano, Kate
  ['swap', 'nothing', /^\.sw[a-px]$/],
  ['swap', 'nothing', /^\.#(?<served>.+)$/s], // emacs's lock
  ['swap', 'nothing', /^#(?<served>.+)#$/s], // emacs's autosave
  ['swap', 'nothing', /^\.~lock\.(?<served>.+)#$/s], // LibreOffice
  ['swap', 'nothing', /^\.DS_Store$/],
  ['backup', 'sibling', /^(?<served>.+?)(?:\.~\d+~|~|___jb_old___)$/s],
  ['temporary', 'nothing', /^(?<served>.+)___jb_tmp___$/s], // JetBrains
  ['temporary', 'sibling', /^\.?(?<served>.+?)\.(?:tmp|temp|vsctmp|crswap)$/s],
  ['temporary', 'either', /^\.?(?<served>.+?)\.te?mp(?:[.-]?[\w-]*\d[\w-]*|[.-](?<random>[\w.-]+))$/s],
  ['temporary', 'exclusive', /^\.ansible_tmp\w{8}(?<served>.+)$/s],
  ['temporary', 'exclusive', /^(?:sed|XX|\.tmp|\.goutputstream-)[A-Za-z0-9]{6}$/], // sed, perl, Rust, GLib
  ['temporary', 'exclusive', /^tmp(?:\.[A-Za-z0-9]{10}|[a-z0-9_]{8}|[A-Za-z0-9]{6})$/], // mktemp, Python, emacs
  ['temporary', 'exclusive', /^(?<served>.+)\.o[A-Za-z0-9]{6}$/s], // patch
  ['temporary', 'exclusive', /^\.(?<served>.+)\.(?<random>[A-Za-z0-9]{6})$/s], // rsync
  ['temporary', 'exclusive', /^(?<served>.+)\.(?<random>[A-Za-z0-9]{6})$/s], // mktemp NAME.XXXXXX, GLib
  ['temporary', 'either', /^(?<served>.+)\.(?!(?:19|20)\d\d[01]\d[0-3]\d$)\d{7,10}$/s], // write-file-atomic, but no date
  ['temporary', 'exclusive', /^\.(?<served>.+?)\d{8,}$/s], // Go's os.CreateTemp
  ['temporary', 'exclusive', /^(?:4913|5036|5159)$/], // vim's test of whether it may create files
];

/**
 * What people type, such as `config`, `sha256`, `apiKey`, `node01`, `PUBLIC` and `202612`. One in twelve of `mkstemp`'s
 * names looks like this too, so it decides only for a file that is created in a way that no known generator has.
 */
const WORD = /^(?:[A-Za-z][a-z]+(?:[A-Z][a-z]{2,}|[A-Z]{2,3}|Id)?\d*|[A-Z]+\d*|v?\d+)$/;

export interface ScratchName {
  readonly kind: Scratch['kind'];
  /** The key that the name points to. */
  readonly serves: string | undefined;
  readonly needs: Evidence;
  readonly random: string | undefined;
}

/** An exclusive create of such a name must exclude other mounts, so it is never held. */
export function isLockName(key: string): boolean {
  return key.endsWith('.lock');
}

/** What a name might be. A pattern alone holds no name back that needs evidence. */
export function scratchNameOf(key: string, creation?: Creation): ScratchName | undefined {
  if (isLockName(key)) return undefined;
  const dir = dirOf(key);
  const name = key.slice(dir.length);
  for (const [kind, needs, pattern] of PATTERNS) {
    const match = pattern.exec(name);
    if (!match) continue;
    const { served, random } = match.groups ?? {};
    return { kind, needs, random, serves: served === undefined ? undefined : dir + served };
  }
  // `mkstemp` takes any template, and `mktemp` fills in as few as three characters.
  if (!creation || !isMkstemp(creation) || !/\w{3}/.test(name)) return undefined;
  return { kind: 'temporary', needs: 'exclusive', random: undefined, serves: undefined };
}

/** Whether the way that a name is created is evidence enough. `cp` and `tar` create exclusively too. */
export function isEvident({ kind, needs, random }: ScratchName, creation: Creation | undefined): boolean {
  if (needs === 'nothing') return true;
  if (!creation || !(creation.flags & O_EXCL)) return false;
  if (needs === 'sibling') return kind === 'temporary' && isMkstemp(creation);
  // Generators open for reading too, which programs that copy do not.
  const isGenerated = (creation.flags & O_RDWR) !== 0 || (creation.isPartial === true && isPrivate(creation));
  return random === undefined || isGenerated || !WORD.test(random);
}

function isMkstemp(creation: Creation): boolean {
  return (creation.flags & (O_RDWR | O_EXCL)) === (O_RDWR | O_EXCL) && isPrivate(creation);
}

function isPrivate({ mode }: Creation): boolean {
  return (mode & 0o077) === 0;
}

/** Whether `to` is a usual name for a backup of `from`. */
export function isBackupOf(to: string, from: string): boolean {
  return (
    to.startsWith(from) &&
    /^(?:[._-](?:bak|backup|old|orig|prev|save|\d+)|(?:\.~\d+)?~|___jb_old___)$/.test(to.slice(from.length))
  );
}
