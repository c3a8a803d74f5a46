import { MiB } from '../../base/units.js';
import type { Secret } from '../../formats/secret.js';
import { TooLargeError } from '../../store/errors.js';
import type { Stored } from '../records/secrets.js';
import { bytesOf, fieldOf } from '../records/values.js';
import { titleOf, type Kind, type ObjectPlace } from './paths.js';

type Texts = Record<string, string | null>;

export interface Metadata {
  name: string;
  namespace?: string;
  uid?: string;
  resourceVersion?: string;
  labels?: Texts;
  annotations?: Texts;
  ownerReferences?: unknown[];
  finalizers?: string[];
}

/** A Secret or ConfigMap as the API gives it. Whatever else it has is sent back as it came. */
export interface KubeObject {
  metadata: Metadata;
  type?: string;
  immutable?: boolean;
  data?: Texts;
  binaryData?: Texts;
}

/** Of all values in one object. */
const LARGEST = MiB;

export function isKubeObject(json: unknown): json is KubeObject {
  const { metadata, data, binaryData } = (json ?? {}) as Partial<KubeObject>;
  return (
    typeof metadata?.name === 'string' &&
    typeof metadata.resourceVersion === 'string' &&
    Object.values({ ...data, ...binaryData }).every((value) => value === null || typeof value === 'string')
  );
}

/** A restored cluster can give out a resourceVersion again, but not to an object with the same uid. */
export function versionOf({ resourceVersion, uid }: Metadata): string {
  return `${resourceVersion}.${uid}`;
}

export function storedOf(kind: Kind, { metadata, type, immutable, data, binaryData }: KubeObject): Stored {
  const [texts, encoded] = kind === 'secrets' ? [undefined, data] : [data, binaryData];
  const fields: Secret = new Map(Object.entries(texts ?? {}).map(([name, text]) => [name, text ?? '']));
  for (const [name, text] of Object.entries(encoded ?? {}))
    fields.set(name, fieldOf(Buffer.from(text ?? '', 'base64')));
  return {
    data: fields,
    version: versionOf(metadata),
    readOnly: immutable === true || undefined,
    attributes: { resource_version: metadata.resourceVersion ?? '', ...(type && { type }) },
  };
}

/** The object with other keys and values. A ConfigMap's key stays in `binaryData` once it is there. */
export function withFields(kind: Kind, object: KubeObject, fields: Secret): KubeObject {
  const texts: [string, string][] = [];
  const encoded: [string, string][] = [];
  for (const [name, field] of fields) {
    if (kind === 'configmaps' && typeof field === 'string' && !Object.hasOwn(object.binaryData ?? {}, name))
      texts.push([name, field]);
    else encoded.push([name, bytesOf(field).toString('base64')]);
  }
  return kind === 'secrets'
    ? { ...object, data: Object.fromEntries(encoded) }
    : { ...object, data: Object.fromEntries(texts), binaryData: Object.fromEntries(encoded) };
}

export function assertFits(place: ObjectPlace, fields: Secret): void {
  const size = [...fields.values()].reduce((sum, field) => sum + bytesOf(field).length, 0);
  if (size > LARGEST)
    throw new TooLargeError(
      `the values of ${titleOf(place)} would come to ${size} bytes, and Kubernetes allows an object ${LARGEST}. Split it`,
    );
}
