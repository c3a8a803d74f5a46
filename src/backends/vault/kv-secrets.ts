import type { Log } from '../../base/log.js';
import { quote } from '../../base/quote.js';
import { sameJson } from '../../formats/json.js';
import { timeLeft } from '../../store/call.js';
import { DeniedError, InvalidKeyError, orDenial, ReadOnlyError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import { inParallel, orRefusal, PARALLEL_READS } from '../records/reading.js';
import type { Change, SecretListing, Secrets, Stored } from '../records/secrets.js';
import { isAddressable } from './client.js';
import type { Engines } from './engines.js';
import { whileEngineChanges } from './kv-requests.js';
import { KvEngine, unlessImpossible, type KvContext, type Reading } from './kv.js';
import { writeMoved } from './moved-metadata.js';
import { assertNumbersSurvive } from './numbers.js';
import { parseOrigin } from './origin.js';
import { OwnWrites } from './own-writes.js';
import { Pages } from './pages.js';
import type { Session } from './session.js';

/** A folder counts as live once this many of its secrets have proved deleted. */
const MOST_CHECKS = 64;
const OLD_VERSION = /^(.*[^/])@([1-9]\d{0,8})$/s;

/** The secrets of all KV engines, under the paths that `vault kv get` takes. Deleted ones are left out. */
export class KvSecrets implements Secrets {
  readonly holds = 'json';
  readonly #context: KvContext;
  readonly #lazy: boolean;
  readonly #log: Log;

  constructor(session: Session, engines: Engines, lazy: boolean, log: Log) {
    this.#context = { session, engines, ownWrites: new OwnWrites(), pages: new Pages() };
    this.#lazy = lazy;
    this.#log = log;
  }

  read(path: string, call: Call): Promise<Stored | undefined> {
    return this.#inEngine(path, call, async (kv) =>
      kv?.holds(path) && !isExcluded(path, call)
        ? (await unlessImpossible(this.#read(kv, path, call)))?.stored
        : undefined,
    );
  }

  list(dir: string, call: Call): Promise<SecretListing> {
    return this.#inEngine(dir, call, async (kv) =>
      kv ? this.#list(kv, dir, call) : { names: this.#engineDirectories(dir), read: new Map() },
    );
  }

  hasChildren(dir: string, call: Call): Promise<boolean> {
    return this.#inEngine(dir, call, async (kv) => {
      if (!kv) return this.#context.engines.below(dir).length > 0;
      if (!kv.holds(dir.slice(0, -1))) return true;
      return isAddressable(dir) && this.#holdsLive(kv, dir, { left: MOST_CHECKS }, call);
    });
  }

  modify(path: string, { edit, origin }: Change, call: Call): Promise<Stored | undefined> {
    return this.#inEngine(path, call, async (engine) => {
      const kv = writable(engine, path);
      const reading = await this.#read(kv, path, call);
      if (reading.stored?.readOnly) throw new ReadOnlyError('an old version cannot be changed');
      const data = edit(reading.stored);
      if (!data) {
        if (reading.stored) await kv.delete(path, reading, call);
        return undefined;
      }
      // To skip a write is to trust the read.
      if (sameJson(data, reading.stored?.data) && !this.#context.ownWrites.isDoubtful(path, reading.mark))
        return reading.stored;
      if (kv.isVersioned) assertNumbersSurvive(data, reading.stored?.data);
      const from = parseOrigin(origin);
      if (!from || from.path === path) return kv.write(path, data, reading, call);
      const source = { ...from, kv: await this.#engineOf(from.path, call) };
      return writeMoved({ source, target: { ...reading, kv, path }, data }, this.#log, call);
    });
  }

  async check(dir: string, call: Call): Promise<void> {
    await this.#context.engines.refresh(call);
    if (!(await this.#engineOf(dir, call))) this.#engineDirectories(dir);
  }

  checkWrite(path: string, call: Call): Promise<void> {
    return this.#inEngine(path, call, async (kv) => writable(kv, path).checkWrite(path, call));
  }

  /** `db` for `db@3`. */
  originalOf(path: string): string {
    return OLD_VERSION.exec(path)?.[1] ?? path;
  }

  async #list(kv: KvEngine, dir: string, call: Call): Promise<SecretListing> {
    const read = new Map<string, Stored>();
    const names = await kv.list(dir, call);
    if (call.shallow) return { names, read };
    // In a huge directory, names that there is no time to check are shown.
    const stopAt = call.deadline - timeLeft(call) / 3;
    const isShown = async (name: string): Promise<boolean> => {
      if (performance.now() > stopAt || !isAddressable(dir + name) || isExcluded(dir + name, call)) return true;
      if (name.endsWith('/'))
        return (await orRefusal(this.#holdsLive(kv, dir + name, { left: MOST_CHECKS }, call))) !== false;
      if (this.#lazy) return this.#isLive(kv, dir + name, call);
      const reading = await orRefusal(kv.read(dir + name, call));
      if (reading instanceof Error) return this.#isLive(kv, dir + name, call, false);
      if (reading.stored) read.set(name, reading.stored);
      return reading.stored !== undefined;
    };
    const shown = await inParallel(names, isShown);
    return { names: names.filter((_, index) => shown[index]), read };
  }

  /** `name@3` is version 3 of `name`, unless a secret has that very name. */
  async #read(kv: KvEngine, path: string, call: Call): Promise<Reading> {
    const [, name, version] = (kv.isVersioned && OLD_VERSION.exec(path)) || [];
    if (name === undefined || version === undefined) return kv.read(path, call);
    const literal = await orDenial(kv.read(path, call));
    if (!(literal instanceof DeniedError) && literal.stored) return literal;
    const old = await orDenial(kv.readVersion(name, version, call));
    if (!(old instanceof DeniedError) && old.stored) return { ...old, stored: { ...old.stored, readOnly: true } };
    if (!(literal instanceof DeniedError)) return literal;
    if (old instanceof DeniedError) throw old;
    return old;
  }

  /** Metadata tells without showing the secret to kvfs. What may not be checked counts as live. */
  async #isLive(kv: KvEngine, path: string, call: Call, mayRead = !this.#lazy): Promise<boolean> {
    if (!kv.isVersioned || !isAddressable(path) || isExcluded(path, call)) return true;
    const isLive = await orRefusal(kv.isLive(path, call));
    if (!(isLive instanceof Error)) return isLive;
    const reading = mayRead ? await orRefusal(kv.read(path, call)) : isLive;
    return reading instanceof Error || reading.stored !== undefined;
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
      if (checks.left-- <= 0 || !isAddressable(dir + name) || isExcluded(dir + name, call)) return true;
      if ((await orRefusal(this.#holdsLive(kv, dir + name, checks, call))) !== false) return true;
    }
    return false;
  }

  #engineDirectories(dir: string): string[] {
    const names = this.#context.engines.below(dir);
    if (names.length > 0) return names;
    const place = dir === '' ? '' : ` at ${quote(dir)}`;
    throw new DeniedError(
      `${this.#context.session.label} has no KV engine${place} that the token may use. Check --prefix and the token's policy.`,
    );
  }

  async #engineOf(path: string, call: Call): Promise<KvEngine | undefined> {
    const engine = await this.#context.engines.of(path, call);
    return engine && new KvEngine(this.#context, engine);
  }

  /** Runs `work` on the engine that holds `path`, and again if that has changed, as when it gets versions. */
  #inEngine<T>(path: string, call: Call, work: (kv: KvEngine | undefined) => Promise<T>): Promise<T> {
    return whileEngineChanges(async () => work(await this.#engineOf(path, call)), call);
  }
}

/** Nothing is fetched of such a secret or folder, so it counts as live. */
function isExcluded(path: string, { selection }: Call): boolean {
  return selection !== undefined && !(path.endsWith('/') ? selection.mayHaveBelow(path) : selection.has(path));
}

function writable(kv: KvEngine | undefined, path: string): KvEngine {
  if (kv?.holds(path)) return kv;
  throw new InvalidKeyError(
    `${quote(path)} is not the path of a secret in a KV engine that the token may use. A path starts with its engine, as in secret/app/db`,
  );
}
