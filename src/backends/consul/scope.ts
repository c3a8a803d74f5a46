/** Where keys live in Consul Enterprise. */
export interface Scope {
  readonly namespace?: string;
  readonly partition?: string;
}

/** The same, in the words of Consul's JSON. */
export interface ScopeFields {
  Namespace?: string;
  Partition?: string;
}

/** `default` is what a transaction assumes, and a server without partitions refuses the very field. */
export function fieldsOf({ namespace, partition }: Scope): ScopeFields {
  return {
    ...(namespace && namespace !== 'default' && { Namespace: namespace }),
    ...(partition && partition !== 'default' && { Partition: partition }),
  };
}

/** Reads the scope from Consul's description of a token. */
export function homeIn(description: Buffer): ScopeFields {
  try {
    const { Namespace, Partition } = JSON.parse(description.toString()) as ScopeFields;
    return { Namespace, Partition };
  } catch {
    return {};
  }
}
