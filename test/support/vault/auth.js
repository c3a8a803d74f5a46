import { randomUUID, verify, X509Certificate } from 'node:crypto';
import { send } from '../http.js';
import { LDAP_USER } from './ldap.js';
import { failure, NO_CONTENT, success } from './wire.js';

/** Each gives the role that a login proves, the token's metadata and any more of the reply, or Vault's refusal. */
const LOGINS = {
  approle({ body }, { roles }) {
    const [name, role] = [...roles].find(([, { role_id }]) => role_id === body.role_id) ?? [];
    if (!role) return failure(400, 'invalid role ID');
    if (role.bind_secret_id === false) return [role, { role_name: name }];
    if (!body.secret_id) return failure(400, 'missing secret_id');
    return role.secrets?.includes(body.secret_id) ? [role, { role_name: name }] : failure(400, 'invalid secret id');
  },
  userpass({ body, path }, { roles }) {
    const username = path.slice('login/'.length);
    const user = roles.get(username);
    return user?.password === body.password ? [user, { username }] : failure(400, 'invalid username or password');
  },
  /** The directory is the one that the tests give a real Vault: see ldap.js. */
  ldap({ body, path }, { roles }) {
    const username = path.slice('login/'.length);
    const isBound = username === LDAP_USER.name && body.password === LDAP_USER.password;
    const token_policies = roles.get(username)?.policies;
    const warnings = ["no LDAP groups found in groupDN ''; only policies from locally-defined groups available"];
    return isBound
      ? [{ token_policies }, { username }, { data: {}, warnings }]
      : failure(400, 'ldap operation failed: failed to bind as user');
  },
  async kubernetes({ body: { role, jwt } }, { roles, config }) {
    if (!roles.has(role)) return failure(400, `invalid role name "${role}"`);
    const review = await send(config.kubernetes_host, '/apis/authentication.k8s.io/v1/tokenreviews', {
      method: 'POST',
      body: JSON.stringify({ spec: { token: jwt } }),
    });
    if (review.status === 401) return failure(403, 'permission denied');
    const { authenticated, user } = JSON.parse(review.body).status;
    if (!authenticated) return failure(403, 'permission denied');
    const [, , service_account_namespace, service_account_name] = user.username.split(':');
    const account = { service_account_name, service_account_namespace, service_account_secret_name: '' };
    return [roles.get(role), { role, ...account, service_account_uid: user.uid }];
  },
  jwt({ body: { role, jwt } }, { roles, config }) {
    const [header, claims, signature = ''] = jwt.split('.');
    const key = config.jwt_validation_pubkeys[0];
    const isSigned = verify('sha256', Buffer.from(`${header}.${claims}`), key, Buffer.from(signature, 'base64url'));
    return isSigned && roles.has(role) ? [roles.get(role), { role }] : failure(400, 'error validating token');
  },
  cert({ peer }, { roles }) {
    const trusts = ({ certificate }) => peer?.verify(new X509Certificate(certificate).publicKey);
    const role = [...roles.values()].find(trusts);
    return role ? [role, {}] : failure(400, 'invalid certificate or no client certificate supplied');
  },
};

export function authMethod(type, tokens) {
  const state = { roles: new Map(), config: {} };
  return {
    async handle(request) {
      const [first, name, action] = request.path.split('/');
      if (first === 'login') {
        const proof = await LOGINS[type](request, state);
        if (!Array.isArray(proof)) return proof;
        const [role, metadata, more] = proof;
        const reply = tokens.issue(role, metadata, type);
        return { ...reply, body: { ...reply.body, ...more } };
      }
      const role = state.roles.get(name);
      if (action === 'role-id') return success({ role_id: role.role_id });
      if (action === 'secret-id') {
        role.secrets.push(randomUUID());
        return success({ secret_id: role.secrets.at(-1), secret_id_accessor: randomUUID(), secret_id_ttl: 0 });
      }
      if (first === 'config') state.config = request.body;
      else state.roles.set(name, { role_id: randomUUID(), secrets: [], ...role, ...request.body });
      return NO_CONTENT;
    },
  };
}
