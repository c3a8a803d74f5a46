import { randomUUID } from 'node:crypto';

/** Tokens and their rights to variables, after Nomad's acl/acl.go and nomad/auth/auth.go. */
export function createAcl() {
  const policies = new Map();
  const tokens = new Map();

  function addToken({ Type, Policies = [] }) {
    const token = { AccessorID: randomUUID(), SecretID: randomUUID(), Type, Policies };
    tokens.set(token.SecretID, token);
    return token;
  }

  /** It reads only the HCL that `nomadClient` writes. */
  function addPolicy(name, hcl) {
    const [, namespace] = /namespace "(.*?)"/.exec(hcl);
    const rules = [...hcl.matchAll(/path "(.*?)" \{ capabilities = (\[.*?\])/g)].map(([, path, list]) => {
      const capabilities = JSON.parse(list);
      // acl/policy.go, expandVariablesCapabilities: to read includes to list.
      if (capabilities.includes('read')) capabilities.push('list');
      return { namespace, path, glob: new RegExp(`^${path.replaceAll('*', '.*')}$`), capabilities };
    });
    policies.set(name, rules);
  }

  /** Gives `undefined` for an unknown token. No token is the anonymous one, which is known and may do nothing. */
  function resolve(secret) {
    const token = secret ? tokens.get(secret) : { Policies: [] };
    if (!token) return undefined;
    const isManagement = token.Type === 'management';
    const rules = token.Policies.flatMap((name) => policies.get(name) ?? []);
    /** matchingVariablesCapabilitySet: the exact path decides, or else the closest glob. */
    function may(capability, namespace, path) {
      const matching = rules.filter((rule) => rule.namespace === namespace && rule.glob.test(path));
      const rule =
        matching.find((one) => one.path === path) ?? matching.sort((a, b) => b.path.length - a.path.length)[0];
      return isManagement || (rule?.capabilities.includes(capability) ?? false);
    }
    return { isManagement, may };
  }

  function removeToken(accessor) {
    for (const [secret, { AccessorID }] of tokens) if (AccessorID === accessor) tokens.delete(secret);
  }

  return { addToken, addPolicy, removeToken, resolve };
}
