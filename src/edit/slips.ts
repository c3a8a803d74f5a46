import { existsSync } from 'node:fs';
import { KvfsError, UsageError } from '../base/errors.js';
import type { Log } from '../base/log.js';
import { quote } from '../base/quote.js';
import { callWithin } from '../store/call.js';
import { DeniedError, orDenial, StoreError } from '../store/errors.js';
import { dirOf } from '../store/keys.js';
import { hasChildren, type Call, type KvStore } from '../store/store.js';

/* `kvfs edit` creates a key that is missing, so a slip in naming one would put a value in the wrong place. */

/** What the person has set that hints at a store, when `--backend` is not given. */
export interface Leaning {
  /** The store, as `--backend` and as messages call it. */
  backend: string;
  title: string;
  /** The name of one of its variables. */
  variable: string;
  /** Top directories that are far more likely its own than Consul's. */
  typicalPaths?: RegExp;
  /** An address or one of Consul's variables is set too. */
  knowsConsul: boolean;
}

export interface Target {
  /** The key as it was typed. */
  operand: string;
  /** `--prefix`, as a directory. */
  root: string;
  key: string;
  leaning: Leaning | undefined;
  /** Each key is a whole secret, with fields in it. */
  holdsFields: boolean;
  timeout: number;
  log: Log;
}

/** Runs `edit`, which calls its argument before it creates the key. A failure to open the key gets its likely cause. */
export async function guardAgainstSlips<T>(
  backend: KvStore,
  { operand, root, key, leaning, holdsFields, timeout, log }: Target,
  edit: (confirmNew: () => Promise<void>) => Promise<T>,
): Promise<T> {
  const path = root + key;
  const call = (): Call => ({ ...callWithin(timeout), impatient: true });
  const respelled = await backend.respell?.(path, call());
  const meant = respelled !== undefined && root !== endpointOf(path, respelled) ? respelled : undefined;
  // An earlier slip may have made the second secret already.
  if (meant !== undefined && (await exists(backend, path, call())) && (await exists(backend, meant, call())))
    log.warn('another secret has this path without data/ or metadata/. Policies and the HTTP API mean that one', {
      key: path,
      other: meant,
    });
  try {
    return await edit(async () => {
      assertNoLocalFile(operand);
      if (leaning) await assertMeantForConsul(backend, path, leaning, call());
      if (meant !== undefined) await assertNotRespelled(backend, path, meant, call());
      if (backend.naming?.isLiteral && root === '') await assertSlashIsMeant(backend, key, call());
      await assertNoNearMiss(backend, root, key, call());
      const parent = dirOf(path).slice(0, -1);
      if (holdsFields && (await exists(backend, parent, call())))
        log.warn('this makes a new secret below another. To change a field, edit that one', { other: parent });
    });
  } catch (error) {
    if (meant !== undefined && error instanceof DeniedError)
      throw new KvfsError(`${error.message} ${spellingHint(meant)}`);
    if (leaning?.knowsConsul === false && error instanceof StoreError)
      throw new KvfsError(
        `${error.message.replace(/\.$/, '')}. ${leaning.variable} is set: for ${leaning.title}, add --backend ${leaning.backend}.`,
      );
    throw error;
  }
}

async function exists(store: KvStore, path: string, call: Call): Promise<boolean> {
  const entry = await orDenial(store.get(path, call));
  return entry !== undefined && !(entry instanceof DeniedError);
}

/** A secret for another store would lie in Consul in the clear. Its path then starts with a directory that Consul lacks. */
async function assertMeantForConsul(
  consul: KvStore,
  path: string,
  { backend, variable, typicalPaths, knowsConsul }: Leaning,
  call: Call,
): Promise<void> {
  const top = path.slice(0, path.indexOf('/') + 1);
  const isDoubtful = knowsConsul ? typicalPaths?.test(top) : top !== '';
  if (!isDoubtful || (await orDenial(hasChildren(consul, top, call))) === true) return;
  throw new UsageError(
    `${quote(path)} would be the first key in Consul's directory ${quote(top)}, stored unencrypted, and ${variable} is set. Add --backend ${backend}, or --backend consul if you mean that.`,
  );
}

/** Looks for the key without what pasting adds: blanks, the start of a URL, a slash too many, or `--prefix` again. */
async function assertNoNearMiss(store: KvStore, root: string, key: string, call: Call): Promise<void> {
  const tidy = key
    .trim()
    .replace(/^(https?:\/\/[^/]*\/)?v1\/(kv\/)?|^\.\//, '')
    .replace(/\/{2,}/g, '/');
  // A key below a prefix has lost its first slash, even where that counts.
  const again = root.replace(/^\//, '');
  const other = tidy.startsWith(again) ? tidy.slice(again.length) : tidy;
  if (other === key || !(await exists(store, root + other, call))) return;
  throw new UsageError(
    `there is no key ${quote(root + key)}. Did you mean ${quote(other)}? If not, create it on a mount.`,
  );
}

/** Where `/app/port` is not `app/port`, a new key must not start a twin of a key or of a top directory. */
async function assertSlashIsMeant(store: KvStore, key: string, call: Call): Promise<void> {
  const twinOf = (path: string): string => (path.startsWith('/') ? path.slice(1) : `/${path}`);
  const top = key.slice(0, key.indexOf('/', 1) + 1);
  const isUsed = async (dir: string): Promise<boolean> => (await orDenial(hasChildren(store, dir, call))) === true;
  const isSlip =
    top === '' ? await exists(store, twinOf(key), call) : !(await isUsed(top)) && (await isUsed(twinOf(top)));
  if (!isSlip) return;
  throw new UsageError(
    `there is no key ${quote(key)}, and a slash at the start counts here. Did you mean ${quote(twinOf(key))}? If not, create it on a mount.`,
  );
}

function assertNoLocalFile(operand: string): void {
  if (!/^\.{0,2}\//.test(operand) || !existsSync(operand)) return;
  throw new UsageError(
    `${quote(operand)} is a file on this machine, and no key. Name a key as the store does, such as app/port. A file in a mount opens in any editor.`,
  );
}

/** `meant` is `path` without the `data/` of Vault's policies. A directory may also really have that name. */
async function assertNotRespelled(vault: KvStore, path: string, meant: string, call: Call): Promise<void> {
  const dir = endpointOf(path, meant);
  if ((await orDenial(hasChildren(vault, dir, call))) === true && !(await exists(vault, meant, call))) return;
  throw new UsageError(
    `there is no secret ${quote(path)}. ${spellingHint(meant)} To create one below ${quote(dir)} all the same, give that as --prefix.`,
  );
}

function spellingHint(meant: string): string {
  return `Did you mean ${quote(meant)}? Only policies and the HTTP API have data/ or metadata/ after the engine.`;
}

/** The start of `path` up to the segment that `meant` lacks. */
function endpointOf(path: string, meant: string): string {
  const [segments, fewer] = [path.split('/'), meant.split('/')];
  return `${segments.slice(0, segments.findIndex((segment, index) => segment !== fewer[index]) + 1).join('/')}/`;
}
