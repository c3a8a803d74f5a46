// What the stand-in refuses, in the words of kube-apiserver 1.20.

export function refuse(code, reason, message, details) {
  throw { kind: 'Status', apiVersion: 'v1', status: 'Failure', code, reason, message, details };
}

/** The RBAC rules of a user in a namespace. `all(resource)` gives the stored objects. */
export function rulesOf(all, user, namespace) {
  if (user === 'admin') return [{ verbs: ['*'], apiGroups: ['*'], resources: ['*'] }];
  return [
    ...all('clusterrolebindings'),
    ...all('rolebindings').filter(({ metadata }) => metadata.namespace === namespace),
  ]
    .filter(({ subjects }) => subjects.some(({ name }) => name === user))
    .flatMap(
      ({ roleRef }) =>
        all(`${roleRef.kind.toLowerCase()}s`).find(({ metadata }) => metadata.name === roleRef.name).rules,
    );
}

export function allows(all, user, { verb, namespace, resource, name }) {
  const has = (list, one) => list.includes(one) || list.includes('*');
  return rulesOf(all, user, namespace).some(
    ({ verbs, resources, resourceNames }) =>
      has(verbs, verb) && has(resources, resource) && (resourceNames?.includes(name) ?? true),
  );
}

export function authorize(all, user, attributes) {
  const { verb, resource, name } = attributes;
  if (allows(all, user, attributes)) return;
  const subject = name ? `${resource} "${name}"` : resource;
  refuse(
    403,
    'Forbidden',
    `${subject} is forbidden: User "${user}" cannot ${verb} resource "${resource}" in API group ""`,
  );
}

export function validate(object, old) {
  const { data = {}, type } = object;
  const invalid = (reason, field, message) =>
    refuse(422, 'Invalid', `${object.kind} is invalid: ${field}: ${message}`, { causes: [{ reason, field, message }] });
  if (old?.immutable) invalid('FieldValueForbidden', 'data', 'Forbidden: field is immutable when `immutable` is set');
  if (old && old.type !== type) invalid('FieldValueInvalid', 'type', 'field is immutable');
  for (const key of type === 'kubernetes.io/tls' ? ['tls.crt', 'tls.key'] : [])
    if (!(key in data)) invalid('FieldValueRequired', `data[${key}]`, 'Required value');
  try {
    if (type === 'kubernetes.io/dockerconfigjson') JSON.parse(atob(data['.dockerconfigjson']));
  } catch {
    // The real one quotes less of the value than this.
    invalid('FieldValueInvalid', 'data[.dockerconfigjson]', `Invalid value: ${atob(data['.dockerconfigjson'])}`);
  }
}
