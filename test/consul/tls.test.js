import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, inject, test } from 'vitest';
import { openStore } from '../support/consul-store.js';
import { proxyTo, tempDir, useConsul } from '../support/fixtures.js';

const { ca, otherCa, client } = inject('certificates');
const { secure } = inject('consul');

test('CONSUL_HTTP_SSL=true means TLS for an http:// address too, as in the CLI', async () => {
  const consul = await useConsul({ key: 'x' }, { acls: true });
  const env = {
    CONSUL_HTTP_ADDR: secure.replace('https', 'http'),
    CONSUL_HTTP_SSL: 'true',
    CONSUL_HTTP_TOKEN: 'root',
    CONSUL_CACERT: ca,
    CONSUL_CLIENT_CERT: client.cert,
    CONSUL_CLIENT_KEY: client.key,
  };
  const store = openStore(consul, { address: undefined, env });
  expect(`${await store.read('key')}\n`).toBe(await consul.cli(['kv', 'get', `${consul.prefix}key`], env));

  const plain = await proxyTo(consul.address);
  await expect(openStore(plain, { env }).read('key')).rejects.toThrow('does not speak TLS');
  expect(plain.requests).toEqual([]);
});

test('TLS files are read again when they change, and a certificate waits for its key', async () => {
  const consul = await useConsul({ key: 'x' }, { acls: true });
  const dir = tempDir();
  const [caCert, clientCert, clientKey] = ['ca', 'cert', 'key'].map((name) => join(dir, name));
  copyFileSync(otherCa, caCert);
  copyFileSync(client.cert, clientCert);
  copyFileSync(client.key, clientKey);
  const store = openStore({ ...consul, address: secure }, { token: 'root', caCert, clientCert, clientKey });
  await expect(store.read('key')).rejects.toThrow('not signed by a trusted');
  copyFileSync(ca, caCert);
  expect(await store.read('key')).toBe('x');

  // Consul trusts neither this certificate nor its issuer.
  copyFileSync(otherCa, clientCert);
  expect(await store.read('key')).toBe('x');
  expect(store.logged()).toMatch(/warn keeping the previous TLS files.*not the key of/);
  copyFileSync(otherCa.replace(/pem$/, 'key'), clientKey);
  await expect(store.read('key')).rejects.toThrow('wants a client certificate');

  copyFileSync(client.key, clientKey);
  copyFileSync(client.cert, clientCert);
  expect(await store.read('key')).toBe('x');
});
