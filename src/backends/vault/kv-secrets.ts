import pLimit from 'p-limit';
import { quote } from '../../base/quote.js';
import { sameJson } from '../../formats/json.js';
import type { Secret } from '../../formats/secret.js';
import { timeLeft } from '../../store/call.js';
import { DeniedError, InvalidKeyError, orDenial, ReadOnlyError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import { isAddressable } from './client.js';
import type { Engines } from './engines.js';
import { KvEngine, type Reading } from './kv.js';
import type { SecretListing, Secrets, Stored } from './secrets.js';
import type { Session } from './session.js';

/** Reads at once for one listing. It leaves room under `--max-requests` for other callers. */
const PARALLEL_READS = 16;
/** A folder counts as live once this many of its secrets have proved deleted. */
const MOST_CHECKS = 64;
const OLD_VERSION = /^(.*[^/])@([1-9]\d{0,8})$/s;

/** The secrets of all KV engines, under the paths that `vault kv get` takes. Deleted ones are left out. */
export class KvSecrets implements Secrets {
  readonly #session: Session;
  readonly #engines: Engines;
  readonly #lazy: boolean;

  constructor(session: Session, engines: Engines, lazy: boolean) {
    this.#session = session;
    this.#engines = engines;
    this.#lazy = lazy;
  }

  async read(path: string, call: Call): Promise<Stored | undefined> {
    const kv = await this.#engineOf(path, call);
    return kv?.holds(path) ? (await this.#read(kv, path, call)).stored : undefined;
  }

  async list(dir: string, call: Call): Promise<SecretListing> {
    const kv = await this.#engineOf(dir, call);
    const read = new Map<string, Stored>();
    if (!kv) return { names: this.#engineDirectories(dir), read };

    const names = await kv.list(dir, call);
    // In a huge directory, names that there is no time to check are shown.
    const stopAt = call.deadline - timeLeft(call) / 3;
    const isShown = async (name: string): Promise<boolean> => {
      if (performance.now() > stopAt || !isAddressable(dir + name)) return true;
      if (name.endsWith('/'))
        return (await orDenial(this.#holdsLive(kv, dir + name, { left: MOST_CHECKS }, call))) !== false;
      if (this.#lazy) return this.#isLive(kv, dir + name, call);
      const reading = await orDenial(kv.read(dir + name, call));
      if (reading instanceof DeniedError) return this.#isLive(kv, dir + name, call, false);
      if (reading.stored) read.set(name, reading.stored);
      return reading.stored !== undefined;
    };
    const shown = await inParallel(names, isShown);
    return { names: names.filter((_, index) => shown[index]), read };
  }

  async hasChildren(dir: string, call: Call): Promise<boolean> {
    const kv = await this.#engineOf(dir, call);
    if (!kv) return this.#engines.below(dir).length > 0;
    if (!kv.holds(dir.slice(0, -1))) return true;
    return isAddressable(dir) && this.#holdsLive(kv, dir, { left: MOST_CHECKS }, call);
  }

  async modify(
    path: string,
    change: (current: Stored | undefined) => Secret | undefined,
    call: Call,
  ): Promise<Stored | undefined> {
    const kv = await this.#engineToWrite(path, call);
    const reading = await this.#read(kv, path, call);
    if (reading.stored?.readOnly) throw new ReadOnlyError('an old version cannot be changed');
    const data = change(reading.stored);
    if (sameJson(data, reading.stored?.data)) return reading.stored;
    if (data) return kv.write(path, data, reading, call);
    await kv.delete(path, reading, call);
    return undefined;
  }

  async check(dir: string, call: Call): Promise<void> {
    await this.#engines.refresh(call);
    if (!(await this.#engines.of(dir, call))) this.#engineDirectories(dir);
  }

  async checkWrite(path: string, call: Call): Promise<void> {
    await (await this.#engineToWrite(path, call)).checkWrite(path, call);
  }

  /** `name@3` is version 3 of `name`, unless a secret has that very name. */
  async #read(kv: KvEngine, path: string, call: Call): Promise<Reading> {
    const [, name, version] = (kv.isVersioned && OLD_VERSION.exec(path)) || [];
    if (name === undefined) return kv.read(path, call);
    const literal = await orDenial(kv.read(path, call));
    if (!(literal instanceof DeniedError) && literal.stored) return literal;
    const old = await orDenial(kv.read(name, call, version));
    if (!(old instanceof DeniedError) && old.stored) return { ...old, stored: { ...old.stored, readOnly: true } };
    if (!(literal instanceof DeniedError)) return literal;
    if (old instanceof DeniedError) throw old;
    return old;
  }

  /** Metadata tells without showing the secret to kvfs. What may not be checked counts as live. */
  async #isLive(kv: KvEngine, path: string, call: Call, mayRead = !this.#lazy): Promise<boolean> {
    if (!kv.isVersioned || !isAddressable(path)) return true;
    const isLive = await orDenial(kv.isLive(path, call));
    if (!(isLive instanceof DeniedError)) return isLive;
    const reading = mayRead ? await orDenial(kv.read(path, call)) : isLive;
    return reading instanceof DeniedError || reading.stored !== undefined;
  }

  /** Vault goes on listing a folder whose secrets are all deleted, so `rm -r` would seem to have failed. */
  async #holdsLive(kv: KvEngine, dir: string, checks: { left: number }, call: Call): Promise<boolean> {
    const names = await kv.list(dir, call);
    if (!kv.isVersioned) return names.length > 0;
    const secrets = names.filter((name) => !name.endsWith('/'));
    for (let size = 1; secrets.length > 0; size *= 4) {
      if (checks.left <= 0) return true;
      const batch = secrets.splice(0, Math.min(size, PARALLEL_READS));
      checks.left -= batch.length;
      if ((await Promise.all(batch.map((name) => this.#isLive(kv, dir + name, call)))).includes(true)) return true;
    }
    for (const name of names.filter((listed) => listed.endsWith('/'))) {
      if (checks.left-- <= 0 || !isAddressable(dir + name)) return true;
      if ((await orDenial(this.#holdsLive(kv, dir + name, checks, call))) !== false) return true;
    }
    return false;
  }

  #engineDirectories(dir: string): string[] {
    const names = this.#engines.below(dir);
    if (names.length > 0) return names;
    const place = dir === '' ? '' : ` at ${quote(dir)}`;
    throw new DeniedError(
      `${this.#session.label} has no KV engine${place} that the token may use. Check --prefix and the token's policy.`,
    );
  }

  async #engineOf(path: string, call: Call): Promise<KvEngine | undefined> {
    const engine = await this.#engines.of(path, call);
    return engine && new KvEngine(this.#session, engine);
  }

  async #engineToWrite(path: string, call: Call): Promise<KvEngine> {
    const kv = await this.#engineOf(path, call);
    if (kv?.holds(path)) return kv;
    throw new InvalidKeyError(`${quote(path)} is not the path of a secret in a KV engine that the token may use`);
  }
}

/** Stops starting new work at the first failure. */
export async function inParallel<T, R>(items: Iterable<T>, work: (item: T) => Promise<R>): Promise<R[]> {
  const limit = pLimit(PARALLEL_READS);
  try {
    return await limit.map(items, work);
  } finally {
    limit.clearQueue();
  }
}
