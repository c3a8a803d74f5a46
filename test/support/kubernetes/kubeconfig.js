import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { stringify } from 'yaml';
import { tempDir } from '../fixtures.js';

export const base64Of = (path) => readFileSync(path, 'base64');

/** Writes a kubeconfig with one context for each of `users`, under its name. The first is current. */
export function writeKubeconfig(cluster, users, { path = join(tempDir(), 'config'), namespace, server = {} } = {}) {
  const own = { server: cluster.address, 'certificate-authority-data': base64Of(cluster.certificates.ca), ...server };
  const names = Object.keys(users);
  const config = {
    apiVersion: 'v1',
    kind: 'Config',
    'current-context': names[0],
    clusters: [{ name: 'test', cluster: own }],
    contexts: names.map((name) => ({ name, context: { cluster: 'test', user: name, namespace } })),
    users: names.map((name) => ({ name, user: users[name] })),
  };
  writeFileSync(path, stringify(config));
  return path;
}
