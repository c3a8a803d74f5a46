import { DeniedError, orDenial, RejectedError } from '../../../store/errors.js';
import type { Call } from '../../../store/store.js';
import { inParallel, orRefusal } from '../../records/reading.js';
import type { RecordTracker, Stored } from '../../records/secrets.js';
import type { KubeClient } from '../client.js';
import { listObjects, type Form } from '../listing.js';
import type { Namespaces } from '../namespaces.js';
import { isObject, pathOf, type ObjectPlace, type Place } from '../paths.js';
import type { Reader } from '../reader.js';
import { FEW, type Journal } from './journal.js';
import { scopesOf } from './starts.js';

export interface TrackerParts {
  client: KubeClient;
  namespaces: Namespaces;
  reader: Reader;
  journal: Journal;
}

/** Keeps the objects of `place`. After the first listing it reads only those that the watch, or their metadata, says have changed. */
export function trackObjects(
  { client, namespaces, reader, journal }: TrackerParts,
  place: Place,
  what: 'versions' | 'values',
): RecordTracker {
  const takeChanges = journal.open();
  const own = pathOf(place);
  let known = new Map<string, Stored>();
  let isInStep = false;

  async function list(form: Form, call: Call): Promise<Map<string, Stored>> {
    const lists = scopesOf(place).map(async (scope) =>
      (await listObjects(client, scope, form, call)).map((object): [string, Stored] => {
        const at = { ...scope, namespace: object.metadata.namespace, name: object.metadata.name } as ObjectPlace;
        return [pathOf(at), reader.toStored(at, object)];
      }),
    );
    return new Map((await Promise.all(lists)).flat());
  }

  async function reread(paths: Iterable<string>, call: Call): Promise<Map<string, Stored>> {
    const now = new Map(known);
    await inParallel(paths, async (path) => {
      const stored = await reader.read(path, call);
      if (stored) now.set(path, stored);
      else now.delete(path);
    });
    return now;
  }

  async function compare(call: Call): Promise<string[]> {
    const listed = await list('metadata', call);
    const paths = new Set([...known.keys(), ...listed.keys()]);
    return [...paths].filter((path) => known.get(path)?.version !== listed.get(path)?.version);
  }

  async function read(noted: Set<string> | undefined, call: Call): Promise<Map<string, Stored>> {
    if (isObject(place)) return reread([own], call);
    // The tree is the same as a walk would find, so namespaces that cannot be listed are not in it.
    if (place.namespace === undefined && !noted) await namespaces.all(call);
    if (what === 'versions') return list('metadata', call);
    if (known.size === 0) return list('objects', call);
    const changed = noted ? [...noted].filter((path) => own === '' || path.startsWith(`${own}/`)) : await compare(call);
    // A role may allow `list` without `get`.
    const few = changed.length <= FEW ? await orDenial(reread(changed, call)) : undefined;
    return few instanceof Map ? few : list('objects', call);
  }

  return async ({ isChanged, isCheck }, call) => {
    const noted = takeChanges();
    const isEnough = isInStep && isChanged && !isCheck;
    isInStep = false;
    const now = await orRefusal(read(isEnough ? noted : undefined, call));
    // A walk then finds what can be had, and reports the rest by name.
    if (now instanceof DeniedError || now instanceof RejectedError) return undefined;
    for (const [path, stored] of known) if (now.get(path)?.version === stored.version) now.set(path, stored);
    [known, isInStep] = [now, true];
    return { records: now };
  };
}
