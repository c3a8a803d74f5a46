import type { Secret } from '../../formats/secret.js';
import { ConflictError, DeniedError, InvalidKeyError, orDenial } from '../../store/errors.js';
import { parentOf } from '../../store/keys.js';
import { retry } from '../../store/retry.js';
import type { Call, KvStore, Selection, Write } from '../../store/store.js';
import { modifyChecked } from './changes.js';
import { entryOf, fieldsOf, split, toField, TYPED } from './fields.js';
import { imagesOf } from './images.js';
import { versionOfContent, type SecretListing, type Secrets, type Stored } from './secrets.js';

const NOTHING_BELOW: SecretListing = { names: [], read: new Map() };

/** This very field changed, which is for the caller to resolve. A change to another field is simply retried. */
class FieldConflict extends ConflictError {}

/** Each secret is a directory, with one value for each field. A secret without fields is a folder marker. */
export function secretsAsFields(secrets: Secrets): KvStore {
  const { holds, keepsEmpty } = secrets;
  const [watch, track] = [secrets.watch?.bind(secrets), secrets.track?.bind(secrets)];
  const originalOf = secrets.originalOf?.bind(secrets);
  /** For each directory, the secrets that had nothing below them at its last shallow listing. */
  const leavesIn = new Map<string, Set<string>>();
  const isLeaf = (dir: string): boolean => dir !== '' && leavesIn.get(parentOf(dir))?.has(dir) === true;

  async function change(
    key: string,
    { expected, value: bytes, flags }: Omit<Write, 'value'> & { value?: Buffer },
    call: Call,
  ): Promise<Stored | undefined> {
    const { path, field } = split(key);
    if (field === undefined)
      throw new InvalidKeyError('in the name of a field, "%25" may stand only before "25" or "2F"');
    if (bytes) secrets.checkName?.(path, field || undefined);
    const origin = flags?.startsWith(TYPED) ? flags.slice(TYPED.length) : flags;
    const edit = (current: Stored | undefined): Secret | undefined => {
      const found = entryOf(current, field, holds);
      // Text that is moved onto a typed field takes the type, as a temporary file does.
      const typed = flags !== undefined && [flags, found?.flags].some((one) => one?.startsWith(TYPED));
      const value = bytes && toField(bytes, typed, holds);
      if (found?.version !== expected && (found || value !== undefined)) throw new FieldConflict();
      if (!found && value === undefined) return current?.data;
      const data = new Map(current?.data);
      if (value === undefined) data.delete(field);
      else if (field !== '' || value !== '' || data.has('')) data.set(field, value);
      return data.size === 0 && value === undefined && !(keepsEmpty && field !== '') ? undefined : data;
    };
    const when = (error: Error): boolean => error instanceof ConflictError && !(error instanceof FieldConflict);
    return retry(() => modifyChecked(secrets, path, { edit, origin }, call), { first: 2, longest: 100, when }, call);
  }

  /** A token for one secret may not list below it, nor read the names there. Those are then its fields, and no folders. */
  async function isInReadableSecret(dir: string, call: Call): Promise<boolean> {
    const parent = await orDenial(secrets.read(parentOf(dir).slice(0, -1), widened(call)));
    return parent !== undefined && !(parent instanceof DeniedError);
  }

  return {
    async get(key, call) {
      const { path, field } = split(key);
      if (field === undefined) return undefined;
      const stored = await orDenial(secrets.read(path, widened(call)));
      if (!(stored instanceof DeniedError)) return entryOf(stored, field, holds);
      // A policy for `app/*` denies the secret `app`. As in its listing, that is then a folder without fields.
      if ((await orDenial(secrets.hasChildren(`${path}/`, widened(call)))) === true) return undefined;
      throw stored;
    },
    async list(dir, call) {
      const [own, below] = await Promise.all([
        orDenial(secrets.read(dir.slice(0, -1), widened(call))),
        call.shallow && isLeaf(dir) ? NOTHING_BELOW : orDenial(secrets.list(dir, widened(call))),
      ]);
      const stored = own instanceof DeniedError ? undefined : own;
      const { names, read } = below instanceof DeniedError ? { names: [], read: [] } : below;
      const denial = [own, below].find((answer) => answer instanceof DeniedError);
      if (denial && !stored && names.length === 0) throw denial;
      const folders = new Set(names.filter((name) => name.endsWith('/')));
      if (call.shallow && names.length > 0)
        leavesIn.set(dir, new Set(names.filter((name) => !folders.has(`${name}/`)).map((name) => `${dir}${name}/`)));
      else if (call.shallow) leavesIn.delete(dir);
      const leaves = [...read].filter(([name]) => !folders.has(`${name}/`));
      const fields = fieldsOf(stored, holds);
      return {
        names: [...new Set(names.map((name) => (folders.has(name) ? name : `${name}/`))), ...fields.names],
        entries: fields.entries,
        below: new Map(leaves.map(([name, secret]) => [`${name}/`, fieldsOf(secret, holds)])),
      };
    },
    async hasChildren(dir, call) {
      const answers = await Promise.all([
        orDenial(secrets.read(dir.slice(0, -1), widened(call))),
        orDenial(secrets.hasChildren(dir, widened(call))),
      ]);
      if (answers.some((answer) => answer && !(answer instanceof DeniedError))) return true;
      const denial = answers.find((answer) => answer instanceof DeniedError);
      if (denial && !(await isInReadableSecret(dir, call))) throw denial;
      return false;
    },
    async put(key, write, call) {
      const stored = await change(key, write, call);
      return entryOf(stored, split(key).field ?? '', holds) ?? { value: write.value, version: versionOfContent('') };
    },
    delete: async (key, expected, call) => void (await change(key, { expected }, call)),
    check: (dir, call) => secrets.check(dir, call),
    async checkWrite(key, call) {
      const { path, field } = split(key);
      secrets.checkName?.(path, field || undefined);
      await secrets.checkWrite(path, call);
    },
    watch: watch && ((dir, listener, selection) => watch(dir, listener, selection && ofSecrets(selection))),
    track:
      track &&
      ((dir, what) =>
        // The names of fields take every value to learn, which a mount must not fetch for that alone.
        what === 'versions'
          ? () => Promise.resolve(undefined)
          : imagesOf(track(dir, what), dir, (path, stored) =>
              [...fieldsOf(stored, holds).entries].map(([name, entry]) => [`${path}/${name}`, entry]),
            )),
    originalOf: originalOf && ((key) => originalOf(split(key).path) + key.slice(split(key).path.length)),
  };
}

/** A caller's selection is one of fields, and a store gives a secret whole. So one is wanted if any field in it may be. */
function ofSecrets(fields: Selection): Selection {
  return {
    has: (path) => fields.mayHaveIn(`${path}/`),
    mayHaveIn: (dir) => fields.mayHaveIn(dir),
    mayHaveBelow: (dir) => fields.mayHaveBelow(dir),
  };
}

function widened(call: Call): Call {
  return call.selection ? { ...call, selection: ofSecrets(call.selection) } : call;
}
