import type { KubeObject } from './objects.js';
import type { ObjectPlace } from './paths.js';

/** kubectl's copy of the whole manifest, with its name and values. */
const LAST_APPLIED = 'kubectl.kubernetes.io/last-applied-configuration';

type Origin = ObjectPlace &
  Pick<KubeObject, 'type'> &
  Pick<KubeObject['metadata'], 'labels' | 'annotations' | 'ownerReferences'>;

/** What an object brings along when it is renamed, or removed and created again. */
export function originOf(place: ObjectPlace, { type, metadata }: KubeObject): string {
  const { labels, annotations, ownerReferences } = metadata;
  return JSON.stringify({ ...place, type, labels, annotations, ownerReferences } satisfies Origin);
}

/** An object without keys, to be created at `place`. */
export function newObject({ namespace, kind, name }: ObjectPlace, origin: string | undefined): KubeObject {
  if (origin === undefined) return { metadata: { namespace, name } };
  const from = JSON.parse(origin) as Origin;
  const annotations = { ...from.annotations };
  if (from.namespace !== namespace || from.kind !== kind || from.name !== name) delete annotations[LAST_APPLIED];
  // The garbage collector deletes an object whose owner is not in its namespace.
  const ownerReferences = from.namespace === namespace ? from.ownerReferences : undefined;
  return {
    metadata: { namespace, name, labels: from.labels, annotations, ownerReferences },
    type: kind === 'secrets' ? from.type : undefined,
  };
}
