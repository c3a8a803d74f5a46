import type { Call } from '../../store/store.js';
import type { KubeClient } from './client.js';
import { isName, type Kind, type ObjectPlace } from './paths.js';
import { parseJson } from './status.js';

// Every user may ask the API server what it is allowed. The questions are not stored.

interface Rule {
  verbs?: string[];
  apiGroups?: string[];
  resources?: string[];
  resourceNames?: string[];
}

/** The objects of one kind in one namespace that may be read by name. */
export interface Grants {
  names: string[];
  /** A rule without `resourceNames` allows any name. */
  coversAll: boolean;
  /** False if some authorizer, such as a cloud's webhook, does not tell its rules. */
  isComplete: boolean;
}

async function review<T>(client: KubeClient, resource: string, spec: unknown, call: Call): Promise<T | undefined> {
  const path = `/apis/authorization.k8s.io/v1/${resource}`;
  const reply = await client.request({ method: 'POST', path, json: { spec }, repeatable: true }, call);
  return reply.status < 300 ? (parseJson(reply.body) as { status?: T } | undefined)?.status : undefined;
}

/** Gives nothing if the server does not say. */
export async function isAllowed(
  client: KubeClient,
  verb: 'create' | 'update',
  { namespace, kind, name }: ObjectPlace,
  call: Call,
): Promise<boolean | undefined> {
  // The name of a new object is not in the URL, so authorizers never see it.
  const resourceAttributes = { verb, namespace, resource: kind, name: verb === 'create' ? undefined : name };
  const status = await review<{ allowed?: boolean }>(client, 'selfsubjectaccessreviews', { resourceAttributes }, call);
  return status?.allowed;
}

export async function grantsIn(client: KubeClient, namespace: string, kind: Kind, call: Call): Promise<Grants> {
  type Rules = { resourceRules?: Rule[] | null; incomplete?: boolean };
  const status = await review<Rules>(client, 'selfsubjectrulesreviews', { namespace }, call);
  const covers = (list: string[] | undefined, one: string): boolean => [one, '*'].some((item) => list?.includes(item));
  const rules = (status?.resourceRules ?? []).filter(
    ({ verbs, apiGroups, resources }) => covers(verbs, 'get') && covers(apiGroups, '') && covers(resources, kind),
  );
  return {
    names: [...new Set(rules.flatMap(({ resourceNames }) => resourceNames ?? []))].filter(isName),
    coversAll: rules.some(({ resourceNames }) => !resourceNames?.length),
    isComplete: status?.incomplete === false,
  };
}
