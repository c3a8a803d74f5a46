import { UnavailableError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import type { KubeClient, KubeRequest } from './client.js';
import { errorFor, notKubernetes } from './errors.js';
import { isKubeObject, type KubeObject } from './objects.js';
import { urlOf, type Scope } from './paths.js';
import { isMissing, parseJson } from './status.js';

/** How much of each object to fetch. `metadata` can hold values too: kubectl keeps them in an annotation. */
export type Form = 'objects' | 'metadata' | 'names';

export interface Page {
  /** With `names`, they have nothing but a name. */
  objects: KubeObject[];
  resourceVersion: string;
  next: string | undefined;
}

interface List {
  kind?: string;
  metadata?: { resourceVersion?: string; continue?: string };
  items?: unknown[] | null;
  rows?: { cells?: unknown[] }[] | null;
}

/** A page of the largest objects must fit in one reply. */
const PER_PAGE = { objects: 100, metadata: 500, names: 500 };
const MOST_STARTS = 3;

/** A listing or a watch. One name is asked for by a selector, which is what a role with `resourceNames` allows. */
export function collectionRequest({ name, ...all }: Scope, form: Form, query: KubeRequest['query']): KubeRequest {
  const as = form === 'names' ? 'Table' : `PartialObjectMetadata${query?.watch ? '' : 'List'}`;
  return {
    path: urlOf(all),
    query: {
      ...query,
      fieldSelector: name && `metadata.name=${name}`,
      includeObject: form === 'names' ? 'None' : undefined,
    },
    accept: form === 'objects' ? undefined : `application/json;as=${as};g=meta.k8s.io;v=v1`,
  };
}

export async function readObject(client: KubeClient, scope: Scope, call: Call): Promise<KubeObject | undefined> {
  const reply = await client.request({ path: urlOf(scope) }, call);
  if (isMissing(reply, scope)) return undefined;
  if (reply.status !== 200) throw errorFor(reply, client.label, scope);
  const object = parseJson(reply.body);
  if (!isKubeObject(object) || object.metadata.name !== scope.name) throw notKubernetes(client.label);
  return object;
}

/** The cheapest listing. It proves the right to list, and gives a resourceVersion to watch from. */
export async function peek(client: KubeClient, scope: Scope, call: Call): Promise<Page> {
  return (await readPage(client, scope, 'names', { limit: 1 }, call)) as Page;
}

/** All objects at one moment. If that moment is compacted away between two pages, the listing starts again. */
export async function listObjects(client: KubeClient, scope: Scope, form: Form, call: Call): Promise<KubeObject[]> {
  for (let start = 0; start < MOST_STARTS; start++) {
    const objects: KubeObject[] = [];
    for (let next: string | undefined; ;) {
      const page = await readPage(client, scope, form, { limit: PER_PAGE[form], continue: next }, call);
      if (!page) break;
      objects.push(...page.objects);
      if (page.next === undefined) return objects;
      next = page.next;
    }
  }
  throw new UnavailableError(
    `${client.label} drops its history faster than kvfs can list. Choose a narrower --prefix.`,
  );
}

/** Gives nothing if the token in `continue` has expired. */
async function readPage(
  client: KubeClient,
  scope: Scope,
  form: Form,
  query: { limit: number; continue?: string },
  call: Call,
): Promise<Page | undefined> {
  const reply = await client.request(collectionRequest(scope, form, query), call);
  if (reply.status === 410 && query.continue !== undefined) return undefined;
  if (reply.status !== 200) throw errorFor(reply, client.label, scope);
  const { kind, metadata, items, rows } = (parseJson(reply.body) ?? {}) as List;
  const resourceVersion = metadata?.resourceVersion;
  const objects =
    kind === 'Table'
      ? (rows ?? []).map(({ cells }) => ({ metadata: { name: cells?.[0], resourceVersion } }))
      : (items ?? []);
  const isAsAsked = form === 'objects' ? /^(Secret|ConfigMap)List$/.test(kind ?? '') : /^Table$|List$/.test(kind ?? '');
  if (!isAsAsked || !resourceVersion || !objects.every(isKubeObject)) throw notKubernetes(client.label);
  return { objects, resourceVersion, next: metadata.continue || undefined };
}
