import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { consulClient } from '../consul.js';
import { makeTempDir, removeTempDir } from '../kvfs.js';
import { output } from '../processes.js';
import { extend, failure, NO_CONTENT, pluginFailure, seconds, success, timestamp } from './wire.js';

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
    lookUp({ lease_id }) {
      const { endsAt, issuedAt } = leases.get(lease_id) ?? {};
      if (!endsAt) return failure(400, 'invalid lease');
      const times = { issue_time: timestamp(issuedAt), expire_time: timestamp(endsAt) };
      return success({ id: lease_id, ...times, renewable: true, ttl: Math.floor((endsAt - now()) / 1000) });
    },
    revoke: ({ lease_id }) => end(lease_id).then(() => NO_CONTENT),
    async sweep() {
      for (const [id, { endsAt, token }] of leases) if (Math.min(endsAt, token.endsAt) <= now()) await end(id);
    },
  };
}

function alternativeNames({ common_name, alt_names, ip_sans }) {
  if (alt_names === undefined) return [];
  const names = [common_name, ...alt_names.split(',')].map((name) => `DNS:${name}`);
  return ['-addext', `subjectAltName=${[...names, ...(ip_sans?.split(',') ?? []).map((ip) => `IP:${ip}`)]}`];
}

const ISSUERS = {
  /** It has no database. Port 1 in the URL stands for one that is down. */
  database: (request, role, { leases, config }) =>
    config.connection_url?.includes('127.0.0.1:1/')
      ? pluginFailure('unable to start transaction: dial tcp 127.0.0.1:1: connect: connection refused')
      : leases.grant(request, role, { username: `v-${randomUUID()}`, password: randomUUID() }),

  totp: (_request, _role, { now }) => success({ code: String(100_000 + (Math.floor(now() / 30_000) % 900_000)) }),

  /** These are tokens of a real Consul, so a test can find out whether one is still valid. */
  async consul(request, role, { leases, config }) {
    const { api } = consulClient(`http://${config.address}`, '', config.token);
    const { SecretID, AccessorID } = await api('PUT', 'acl/token', { Policies: [{ Name: role.policies }] });
    const data = { token: SecretID, accessor: AccessorID, local: false };
    return leases.grant(request, role, data, () => api('DELETE', `acl/token/${AccessorID}`));
  },

  /** Without an imported CA, a certificate signs itself. */
  async pki({ body }, _role, { now, config: { pem_bundle } }) {
    const request = 'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout - -subj'.split(' ');
    const cwd = makeTempDir();
    writeFileSync(join(cwd, 'ca'), pem_bundle ?? '');
    const signing = pem_bundle ? ['-CA', 'ca', '-CAkey', 'ca'] : [];
    const pem = await output(
      'openssl',
      [
        ...request,
        `/CN=${body.common_name}`,
        '-addext',
        'basicConstraints=CA:FALSE',
        ...signing,
        ...alternativeNames(body),
      ],
      { cwd },
    );
    await removeTempDir(cwd);
    const ca_chain = pem_bundle?.match(/-----BEGIN CERTIFICATE[^]+?END CERTIFICATE-----/g);
    const [private_key, certificate] = pem.trim().split(/\n(?=-----BEGIN)/);
    const expiration = Math.floor(now() / 1000) + seconds(body.ttl);
    const about = { expiration, private_key_type: 'ec', serial_number: randomUUID() };
    const issuing_ca = ca_chain?.[0] ?? certificate;
    const bundled = body.format === 'pem_bundle' ? [private_key, certificate, ...(ca_chain ?? [])] : [certificate];
    return success({ certificate: bundled.join('\n'), issuing_ca, ca_chain, private_key, ...about });
  },
};

/** A real Vault rotates on a tick some seconds after `ttl` has reached 0. This one does so only when it is told. */
function staticRole(action, role, now) {
  if (action !== 'static-creds') {
    Object.assign(role, { password: randomUUID(), rotatedAt: now() });
    return NO_CONTENT;
  }
  const { username, password, rotatedAt } = role;
  const rotation_period = seconds(role.rotation_period);
  const ttl = Math.max(0, Math.round(rotation_period + (rotatedAt - now()) / 1000));
  return success({ username, password, ttl, rotation_period, last_vault_rotation: timestamp(rotatedAt) });
}

export function issuingEngine(type, leases, now) {
  const state = { leases, now, roles: new Map(), config: {} };
  return {
    handle(request) {
      const [action, name] = request.path.split('/');
      if (action === 'static-roles') state.roles.set(name, request.body);
      if (/^(static-|rotate-role)/.test(action)) return staticRole(action, state.roles.get(name), now);
      if (action === 'roles' || action === 'keys') state.roles.set(name, request.body);
      else if (!['creds', 'issue', 'code'].includes(action)) state.config = request.body;
      else if (state.roles.has(name)) return ISSUERS[type](request, state.roles.get(name), state);
      else return failure(400, `unknown role: ${name}`);
      return type === 'database' && action === 'config' ? success(null) : NO_CONTENT;
    },
  };
}
