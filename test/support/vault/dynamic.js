import { randomUUID } from 'node:crypto';
import { consulClient } from '../consul.js';
import { output } from '../processes.js';
import { extend, failure, NO_CONTENT, seconds, success } from './wire.js';

/** Leases. Each ends at its time, or with the token that made it. */
export function createLeases(now) {
  const leases = new Map();
  const end = async (id) => {
    const lease = leases.get(id);
    leases.delete(id);
    await lease?.revoke?.();
  };
  return {
    grant(request, role, data, revoke) {
      const lease_id = `${request.fullPath}/${randomUUID()}`;
      const ttl = seconds(role.ttl ?? role.default_ttl);
      const lease = { ttl, maxTtl: seconds(role.max_ttl), issuedAt: now(), token: request.token, revoke };
      leases.set(lease_id, lease);
      return success(data, { lease_id, renewable: true, lease_duration: extend(lease, now()).granted });
    },
    renew({ lease_id, increment }) {
      const renewal = leases.has(lease_id) && extend(leases.get(lease_id), now(), increment);
      if (!renewal) return failure(400, 'lease not found');
      return success(null, { lease_id, renewable: true, lease_duration: renewal.granted, warnings: renewal.warnings });
    },
    revoke: ({ lease_id }) => end(lease_id).then(() => NO_CONTENT),
    async sweep() {
      for (const [id, { endsAt, token }] of leases) if (Math.min(endsAt, token.endsAt) <= now()) await end(id);
    },
  };
}

const ISSUERS = {
  database: (request, role, { leases }) =>
    leases.grant(request, role, { username: `v-${randomUUID()}`, password: randomUUID() }),

  /** These are tokens of a real Consul, so a test can find out whether one is still valid. */
  async consul(request, role, { leases, config }) {
    const { api } = consulClient(`http://${config.address}`, '', config.token);
    const { SecretID, AccessorID } = await api('PUT', 'acl/token', { Policies: [{ Name: role.policies }] });
    const data = { token: SecretID, accessor: AccessorID, local: false };
    return leases.grant(request, role, data, () => api('DELETE', `acl/token/${AccessorID}`));
  },

  async pki({ body }, _role, { now }) {
    const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout - -subj'.split(' ');
    const pem = await output('openssl', [...request, `/CN=${body.common_name}`]);
    const [private_key, certificate] = pem.trim().split(/\n(?=-----BEGIN)/);
    const expiration = Math.floor(now() / 1000) + seconds(body.ttl);
    const about = { expiration, private_key_type: 'ec', serial_number: randomUUID() };
    return success({ certificate, issuing_ca: certificate, private_key, ...about });
  },
};

export function issuingEngine(type, leases, now) {
  const state = { leases, now, roles: new Map(), config: {} };
  return {
    handle(request) {
      const [action, name] = request.path.split('/');
      if (action === 'roles') state.roles.set(name, request.body);
      else if (action !== 'creds' && action !== 'issue') state.config = request.body;
      else if (state.roles.has(name)) return ISSUERS[type](request, state.roles.get(name), state);
      else return failure(400, `unknown role: ${name}`);
      return NO_CONTENT;
    },
  };
}
