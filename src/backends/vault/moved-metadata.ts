import type { Log } from '../../base/log.js';
import { sameJson } from '../../formats/json.js';
import { JsonNumber, type Json, type Secret } from '../../formats/secret.js';
import { UncertainError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import { orRefusal } from '../records/reading.js';
import type { Stored } from '../records/secrets.js';
import type { KvEngine, Reading } from './kv.js';
import type { Origin } from './origin.js';
import { dig } from './reply.js';

export interface Move {
  readonly source: Origin & { readonly kv: KvEngine | undefined };
  readonly target: Reading & { readonly kv: KvEngine; readonly path: string };
  readonly data: Secret;
}

/** A secret's own settings, each with the value that means "not set". */
const UNSET = new Map<string, Json>([
  ['delete_version_after', '0s'],
  ['max_versions', new JsonNumber('0')],
  ['cas_required', false],
  ['custom_metadata', new Map()],
]);

/** Writes a secret under its new name. Its metadata goes along, or else a warning says what stays behind. */
export async function writeMoved({ source, target, data }: Move, log: Log, call: Call): Promise<Stored> {
  const { kv, path } = target;
  const wanted = await settingsOf(source.kv, source.path, call);
  const present = wanted?.size ? await settingsOf(kv, path, call) : undefined;
  const missing = new Map([...(wanted ?? [])].filter(([name, value]) => !sameJson(value, present?.get(name))));

  // A version gets its deletion time as it is written, so the settings go first. On a name that has a history they
  // could make Vault delete versions that are not this move's.
  const mayCopy = missing.size > 0 && kv.isVersioned && target.mark.number === 0;
  const isCopied = mayCopy && !(await orRefusal(kv.writeMetadata(path, missing, call)));
  const written = await kv.write(path, data, target, call).catch(async (error: unknown) => {
    if (isCopied && !(error instanceof UncertainError)) {
      const before = new Map([...UNSET, ...(present ?? [])].filter(([name]) => missing.has(name)));
      await kv.writeMetadata(path, before, call).catch(() => {});
    }
    throw error;
  });

  const lost = new Set(isCopied ? [] : missing.keys());
  if (source.expires && written.expiresAt === undefined) lost.add('delete_version_after');
  if (source.isLabelled && !wanted) lost.add('custom_metadata');
  if (lost.size > 0) {
    log.warn('the metadata of a moved secret stays behind. Set it with "vault kv metadata put"', {
      from: source.path,
      to: path,
      settings: [...lost].join(' '),
    });
  }
  return written;
}

/** Gives `undefined` if they cannot be read. */
async function settingsOf(kv: KvEngine | undefined, path: string, call: Call): Promise<Secret | undefined> {
  const metadata = kv?.isVersioned ? await orRefusal(kv.readMetadata(path, call)) : undefined;
  if (!(metadata instanceof Map)) return undefined;
  return new Map([...metadata].filter(([name, value]) => isSet(name, value)));
}

function isSet(name: string, value: Json): boolean {
  return UNSET.has(name) && value !== null && !sameJson(value, dig(UNSET, name));
}
