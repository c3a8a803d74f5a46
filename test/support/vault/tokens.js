import { randomUUID } from 'node:crypto';
import { DEFAULT_TTL, extend, failure, seconds, success, timestamp } from './wire.js';

const DEFAULT_POLICY = {
  'auth/token/lookup-self': ['read'],
  'auth/token/renew-self': ['update'],
  'auth/token/revoke-self': ['update'],
  'sys/capabilities-self': ['update'],
  'sys/leases/renew': ['update'],
  'sys/leases/lookup': ['update'],
  'cubbyhole/*': ['create', 'read', 'update', 'delete', 'list'],
};

/** Tokens, and what their policies allow. */
export function createTokens(now) {
  const policies = new Map([['default', Object.entries(DEFAULT_POLICY)]]);
  const root = { id: 'root', policies: ['root'], ttl: 0, issuedAt: now(), endsAt: Infinity, metadata: null };
  const tokens = new Map([['root', root]]);
  const rulesOf = (token) => token.policies.flatMap((name) => policies.get(name) ?? []);

  const describe = ({ id, policies, metadata }, { granted, warnings }) =>
    success(null, {
      warnings,
      auth: {
        client_token: id,
        accessor: randomUUID(),
        policies,
        token_policies: policies,
        metadata,
        lease_duration: granted,
        renewable: true,
        entity_id: randomUUID(),
        token_type: 'service',
        orphan: true,
      },
    });

  return {
    find: (id) => (tokens.get(id)?.endsAt > now() ? tokens.get(id) : undefined),
    revoke: (id) => Object.assign(tokens.get(id) ?? {}, { endsAt: 0 }),
    setPolicy(name, text) {
      const rules = [...text.matchAll(/path "([^"]+)"\s*{\s*capabilities = (\[[^\]]*\])/g)];
      policies.set(
        name,
        rules.map(([, path, capabilities]) => [path, JSON.parse(capabilities)]),
      );
    },
    /** An exact path beats a pattern, and a longer pattern a shorter one. */
    capabilities(token, path) {
      if (token === root) return ['root'];
      const fit = ([rule]) =>
        rule === path ? Infinity : rule.endsWith('*') && path.startsWith(rule.slice(0, -1)) ? rule.length : 0;
      const rules = rulesOf(token).filter(fit);
      const best = Math.max(...rules.map(fit));
      return rules.length > 0 ? rules.filter((rule) => fit(rule) === best).flatMap((rule) => rule[1]) : ['deny'];
    },
    reaches: (token, mount) => token === root || rulesOf(token).some(([rule]) => rule.startsWith(mount)),
    issue(
      { token_policies = [], token_ttl, token_max_ttl, no_default_policy, id = `s.${randomUUID()}` },
      metadata = null,
      method,
    ) {
      const token = {
        id,
        metadata,
        method,
        policies: [no_default_policy ? [] : 'default', token_policies].flat().sort(),
        ttl: seconds(token_ttl) || DEFAULT_TTL,
        maxTtl: seconds(token_max_ttl),
        issuedAt: now(),
      };
      tokens.set(id, token);
      return describe(token, extend(token, now()));
    },
    renew(token) {
      const renewal = token !== root && extend(token, now());
      return renewal ? describe(token, renewal) : failure(400, 'lease is not renewable');
    },
    lookUp: (token) =>
      success({
        accessor: randomUUID(),
        creation_time: Math.floor(token.issuedAt / 1000),
        creation_ttl: token.ttl,
        display_name: token.method ?? 'token',
        entity_id: token.method ? randomUUID() : '',
        expire_time: token === root ? null : timestamp(token.endsAt),
        explicit_max_ttl: 0,
        id: token.id,
        issue_time: timestamp(token.issuedAt),
        meta: token.metadata,
        num_uses: 0,
        orphan: true,
        path: token.method ? `auth/${token.method}/login` : 'auth/token/create',
        policies: token.policies,
        renewable: token !== root,
        ttl: token === root ? 0 : Math.round(token.endsAt / 1000 - now() / 1000),
        type: 'service',
      }),
  };
}
