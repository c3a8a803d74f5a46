import { randomUUID, X509Certificate } from 'node:crypto';
import { expect, test } from 'vitest';
import { openStore, useVault } from '../support/vault/fixtures.js';
import { startFront } from '../support/vault/front.js';

const vault = useVault();

async function issue(query, change = (reply) => reply) {
  const pki = randomUUID();
  await vault.api('POST', `sys/mounts/${pki}`, { type: 'pki' });
  await vault.api('POST', `${pki}/root/generate/internal`, { common_name: 'ca', key_type: 'ec', key_bits: 256 });
  await vault.api('POST', `${pki}/roles/web`, { allow_any_name: true, key_type: 'ec', key_bits: 256 });
  const front = await startFront(vault.address, async (_, forward) => change(await forward()));
  const store = await openStore(front.address, {
    dynamic: [`tls=${pki}/issue/web?common_name=w.test&ttl=1h&${query}`],
  });
  const { certificate } = await store.read('tls');
  const sent = JSON.parse(front.requests.find(({ path }) => path.includes('/issue/')).body);
  return { names: new X509Certificate(certificate).subjectAltName, sent, logged: store.logged.join('') };
}

test('repeated parameters of --dynamic all reach the certificate', async () => {
  const { names, logged } = await issue('alt_names=a.test&alt_names=b.test,c.test&ip_sans=127.0.0.1&ip_sans=127.0.0.2');
  const wanted = [
    'DNS:a.test',
    'DNS:b.test',
    'DNS:c.test',
    'DNS:w.test',
    'IP Address:127.0.0.1',
    'IP Address:127.0.0.2',
  ];
  expect([names.split(', ').sort(), logged]).toEqual([wanted, '']);
});

test('any other repeated parameter is an array, and what is probably a slip gets a warning', async () => {
  // These are the words of a later Vault's sdk/framework/backend.go.
  const warnings = ['Endpoint ignored these unrecognized parameters: [tags rest]'];
  const { sent, logged } = await issue('tags=x,y&tags=hunter+2&rest', (reply) => ({
    ...reply,
    json: { ...reply.json, warnings },
  }));
  expect(sent.tags).toEqual(['x,y', 'hunter 2']);
  expect(logged).toMatch(/^(?!.*hunter).*"\+" in --dynamic is sent as a space.*not NAME=VALUE.*ignores a parameter/s);
});
