import { randomUUID } from 'node:crypto';
import { expect, inject, test } from 'vitest';
import { consulClient } from '../support/consul.js';
import { proxyTo } from '../support/fixtures.js';
import { sync } from '../support/sync.js';
import { useVault } from '../support/vault/fixtures.js';

const vault = useVault();

/**
 * A database engine hands on the error of its database (builtin/logical/database/path_creds_create.go in
 * hashicorp/vault), which makes a 500.
 */
const DATABASE_DOWN = { status: 500, json: { errors: ['dial tcp 127.0.0.1:5432: connect: connection refused'] } };

/** Gives the path of a dynamic secret that ends after 2 s. */
async function enableConsulTokens() {
  const { guarded } = inject('consul');
  const [engine, policies] = [randomUUID(), randomUUID()];
  await consulClient(guarded).api('PUT', 'acl/policy', { Name: policies });
  await vault.api('POST', `sys/mounts/${engine}`, { type: 'consul' });
  await vault.api('POST', `${engine}/config/access`, { address: new URL(guarded).host, token: 'root' });
  await vault.api('POST', `${engine}/roles/app`, { policies, ttl: 2, max_ttl: 2 });
  return `${engine}/creds/app`;
}

test.for([
  ['json', 'dynamic', 'plain'],
  ['fields', 'dynamic/token', 'plain/value'],
])(
  'as %s, a dynamic secret that fails keeps its files and is named, and the rest goes on',
  async ([format, dynamic, plain]) => {
    const [kv, path] = [await vault.engine({ plain: { value: 'one' } }), await enableConsulTokens()];
    const proxy = await proxyTo(vault.address);
    const args = [
      ...kv.args(proxy.address),
      '--format',
      format,
      '--dynamic',
      `dynamic=${path}`,
      '--cache-ttl',
      '250ms',
    ];
    const syncer = await sync(args);
    proxy.fault = ({ url }) => (url.endsWith(path) ? DATABASE_DOWN : undefined);
    await expect.poll(() => syncer.stderr).toMatch(new RegExp(`warn .*last good copy key=dynamic.*${path}`));
    const lastGood = syncer.read(dynamic);
    expect(lastGood).toMatch(/[0-9a-f-]{36}/);
    await kv.put('plain', { value: 'two' });
    await expect.poll(() => syncer.read(plain)).toContain('two');
    expect(syncer.read(dynamic)).toBe(lastGood);

    await syncer.stop();
    await kv.put('plain', { value: 'three' });
    const once = await sync([...args, '--once'], syncer.dir);
    expect(await once.ended).toMatchObject({ code: 1, stderr: expect.stringContaining('but not "dynamic') });
    expect([once.read(plain), once.read(dynamic)]).toEqual([expect.stringContaining('three'), lastGood]);

    const again = await sync(args, syncer.dir);
    proxy.fault = () => undefined;
    await expect.poll(() => again.stderr).toContain('no longer fails key=dynamic');
    await expect.poll(() => again.read(dynamic)).not.toBe(lastGood);
  },
);
