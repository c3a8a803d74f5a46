import { decodeExactly } from '../../base/text.js';
import { fieldText, parseJson, stringifyJson } from '../../formats/json.js';
import { DEEPEST, type Json, type Secret } from '../../formats/secret.js';
import { ConflictError, DeniedError, InvalidKeyError, InvalidValueError, orDenial } from '../../store/errors.js';
import { dirOf, parentOf } from '../../store/keys.js';
import { retry } from '../../store/retry.js';
import type { Call, Entry, KvStore, Listing, Write } from '../../store/store.js';
import { withoutVersion } from './kv-secrets.js';
import { versionOfContent, type SecretListing, type Secrets, type Stored } from './secrets.js';

/** How the `flags` of a field that is no string begin. It keeps the type through edits and renames. */
const TYPED = 'json';

const NOTHING_BELOW: SecretListing = { names: [], read: new Map() };

/** This very field changed, which is for the caller to resolve. A change to another field is simply retried. */
class FieldConflict extends ConflictError {}

/** Each secret is a directory, with one value for each field. A secret without fields is a folder marker. */
export function secretsAsFields(whole: Secrets): KvStore {
  const secrets = selectingByField(whole);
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
    const origin = flags?.startsWith(TYPED) ? flags.slice(TYPED.length) : flags;
    const edit = (current: Stored | undefined): Secret | undefined => {
      const found = entryOf(current, field);
      // Text that is moved onto a typed field takes the type, as a temporary file does.
      const typed = flags !== undefined && [flags, found?.flags].some((one) => one?.startsWith(TYPED));
      const value = bytes && toJson(bytes, typed);
      if (found?.version !== expected && (found || value !== undefined)) throw new FieldConflict();
      if (!found && value === undefined) return current?.data;
      const data = new Map(current?.data);
      if (value === undefined) data.delete(field);
      else if (field !== '' || value !== '' || data.has('')) data.set(field, value);
      return data.size === 0 && value === undefined ? undefined : data;
    };
    const when = (error: Error): boolean => error instanceof ConflictError && !(error instanceof FieldConflict);
    return retry(() => secrets.modify(path, { edit, origin }, call), { first: 2, longest: 100, when }, call);
  }

  /** A token for one secret may not list below it, nor read the names there. Those are then its fields, and no folders. */
  async function isInReadableSecret(dir: string, call: Call): Promise<boolean> {
    const parent = await orDenial(secrets.read(parentOf(dir).slice(0, -1), call));
    return parent !== undefined && !(parent instanceof DeniedError);
  }

  return {
    async get(key, call) {
      const { path, field } = split(key);
      if (field === undefined) return undefined;
      const stored = await orDenial(secrets.read(path, call));
      if (!(stored instanceof DeniedError)) return entryOf(stored, field);
      // A policy for `app/*` denies the secret `app`. As in its listing, that is then a folder without fields.
      if ((await orDenial(secrets.hasChildren(`${path}/`, call))) === true) return undefined;
      throw stored;
    },
    async list(dir, call) {
      const [own, below] = await Promise.all([
        orDenial(secrets.read(dir.slice(0, -1), call)),
        call.shallow && isLeaf(dir) ? NOTHING_BELOW : orDenial(secrets.list(dir, call)),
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
      const fields = fieldsOf(stored);
      return {
        names: [...new Set(names.map((name) => (folders.has(name) ? name : `${name}/`))), ...fields.names],
        entries: fields.entries,
        below: new Map(leaves.map(([name, secret]) => [`${name}/`, fieldsOf(secret)])),
      };
    },
    async hasChildren(dir, call) {
      const answers = await Promise.all([
        orDenial(secrets.read(dir.slice(0, -1), call)),
        orDenial(secrets.hasChildren(dir, call)),
      ]);
      if (answers.some((answer) => answer && !(answer instanceof DeniedError))) return true;
      const denial = answers.find((answer) => answer instanceof DeniedError);
      if (denial && !(await isInReadableSecret(dir, call))) throw denial;
      return false;
    },
    async put(key, write, call) {
      const stored = await change(key, write, call);
      return entryOf(stored, split(key).field ?? '') ?? { value: write.value, version: versionOfContent('') };
    },
    delete: async (key, expected, call) => void (await change(key, { expected }, call)),
    check: (dir, call) => secrets.check(dir, call),
    checkWrite: (key, call) => secrets.checkWrite(split(key).path, call),
    originalOf: (key) => withoutVersion(split(key).path) + key.slice(split(key).path.length),
  };
}

/** A caller's selection is one of fields, and Vault gives a secret whole. So one is wanted if any field in it may be. */
function selectingByField(secrets: Secrets): Secrets {
  const widened = (call: Call): Call => {
    const { selection } = call;
    if (!selection) return call;
    const mayHaveIn = (dir: string): boolean => selection.mayHaveIn(dir);
    const mayHaveBelow = (dir: string): boolean => selection.mayHaveBelow(dir);
    return { ...call, selection: { has: (path) => mayHaveIn(`${path}/`), mayHaveIn, mayHaveBelow } };
  };
  return {
    read: (path, call) => secrets.read(path, widened(call)),
    list: (dir, call) => secrets.list(dir, widened(call)),
    hasChildren: (dir, call) => secrets.hasChildren(dir, widened(call)),
    modify: (path, change, call) => secrets.modify(path, change, call),
    check: (dir, call) => secrets.check(dir, call),
    checkWrite: (path, call) => secrets.checkWrite(path, call),
  };
}

function fieldsOf(stored: Stored | undefined): Listing {
  const fields = stored?.data.size === 0 ? [''] : [...(stored?.data.keys() ?? [])];
  const entries = new Map(fields.map((field) => [nameOfField(field), entryOf(stored, field) as Entry]));
  return { names: [...entries.keys()], entries };
}

/** A field has a version of its own, so that saving one is no conflict for another. */
function entryOf(stored: Stored | undefined, field: string): Entry | undefined {
  if (!stored) return undefined;
  const { data, origin, ...rest } = stored;
  const value = field === '' && data.size === 0 ? '' : data.get(field);
  if (value === undefined) return undefined;
  const flags = typeof value === 'string' ? origin : TYPED + (origin ?? '');
  return { ...rest, value: Buffer.from(fieldText(value)), version: versionOfContent(stringifyJson(value)), flags };
}

function toJson(bytes: Buffer, typed: boolean): Json {
  const text = decodeExactly(bytes);
  if (text === undefined)
    throw new InvalidValueError('Vault stores text, and these bytes are not valid UTF-8. Encode them, as with base64');
  if (!typed) return text;
  try {
    return parseJson(text, DEEPEST - 1);
  } catch (error) {
    if (!(error instanceof InvalidValueError)) throw error;
    throw new InvalidValueError(
      `the field is not a string, so it must stay JSON: ${error.message}. Remove it first to make it text`,
    );
  }
}

function nameOfField(field: string): string {
  return field.replace(/%(?=25|2F)|\//g, encodeURIComponent);
}

function split(key: string): { path: string; field: string | undefined } {
  const dir = dirOf(key);
  const name = key.slice(dir.length);
  const field = name.replace(/%25|%2F/g, decodeURIComponent);
  return { path: dir.slice(0, -1), field: nameOfField(field) === name ? field : undefined };
}
