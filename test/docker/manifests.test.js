import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Deployment } from 'kubernetes-models/apps/v1/Deployment';
import { ConfigMap } from 'kubernetes-models/v1/ConfigMap';
import { ServiceAccount } from 'kubernetes-models/v1/ServiceAccount';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { parseCommandLine } from '../../src/cli/parse.ts';
import { DOCKER, podOf, readManifest } from './manifests.js';

const SCHEMAS = { ConfigMap, Deployment, ServiceAccount };
const MANIFESTS = readdirSync(join(DOCKER, 'kubernetes'));
const SIDECARS = MANIFESTS.filter((name) => !name.includes('exec'));

/** The schemas allow fields that they do not know, and kubectl does not. Those are the ones that the validator never reads. */
function problemsOf(resource) {
  const unread = new Set();
  const tracked = (value, path) => {
    if (typeof value !== 'object') return value;
    const copy = Array.isArray(value) ? [] : {};
    for (const [name, inner] of Object.entries(value)) {
      const below = tracked(inner, `${path}/${name}`);
      unread.add(`${path}/${name}`);
      Object.defineProperty(copy, name, { enumerable: true, get: () => (unread.delete(`${path}/${name}`), below) });
    }
    return copy;
  };
  try {
    SCHEMAS[resource.kind].prototype.validate.call(tracked(resource, ''));
    return [...unread];
  } catch (error) {
    return [...new Set(error.errors.map(({ instancePath }) => instancePath)), ...unread];
  }
}

test.for(MANIFESTS)('%s fits the Kubernetes schemas', (name) => {
  expect(readManifest(name).flatMap(problemsOf)).toEqual([]);
});

test('the schema check finds a wrong value and a misspelt field', () => {
  const [deployment] = readManifest('consul-fuse.yaml');
  Object.assign(deployment.spec.template.spec.containers[0], { tty: 'yes', imagePulPolicy: 'Never' });
  expect(problemsOf(deployment)).toEqual(
    ['tty', 'imagePulPolicy'].map((field) => `/spec/template/spec/containers/0/${field}`),
  );
});

test.for(MANIFESTS.filter((name) => !name.includes('fuse')))(
  '%s meets the restricted Pod Security Standard',
  (name) => {
    const pod = podOf(name);
    expect(JSON.stringify(pod)).not.toMatch(
      /"(host[A-Z]\w*|privileged|procMount|sysctls|seLinuxOptions|appArmor\w*)":/,
    );
    expect(pod.securityContext).toMatchObject({ runAsNonRoot: true, seccompProfile: { type: 'RuntimeDefault' } });
    for (const volume of pod.volumes)
      expect(Object.keys(volume).join()).toMatch(/^name,(emptyDir|projected|secret|configMap)$/);
    for (const { securityContext } of [...(pod.initContainers ?? []), ...pod.containers]) {
      expect(securityContext.runAsUser).toBeGreaterThan(0);
      expect(securityContext.allowPrivilegeEscalation).toBe(false);
      expect(securityContext.capabilities).toEqual({ drop: ['ALL'] });
    }
  },
);

test.for(SIDECARS)('%s waits for keys, outlasts an outage, and spares the store', async (name) => {
  const { settings } = await parseCommandLine(podOf(name).initContainers[0].args, {});
  expect(settings.failIfEmpty ?? settings.template.length > 0).toBe(true);
  expect(settings.staleIfError).toBeGreaterThan(0);
  expect(settings.cacheTtl).toBeUndefined();
  expect(settings.consistency).toBe(name === 'consul-sync.yaml' ? 'stale' : undefined);
});

test("the compose file's commands are ones that kvfs takes", async () => {
  const { services } = parse(readFileSync(join(DOCKER, 'compose.yaml'), 'utf8'), { merge: true });
  const parsed = Object.values(services).flatMap(({ build, command }) => (build ? parseCommandLine(command, {}) : []));
  expect(await Promise.all(parsed)).toMatchObject([{ operand: '/mnt/consul' }, { settings: { backend: 'vault' } }]);
});
