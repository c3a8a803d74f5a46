import { renameSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { tempFile } from '../support/fixtures.js';
import { kvfs } from '../support/kvfs.js';
import { until } from '../support/processes.js';
import { imitateAgent, startAgent } from '../support/vault/agent.js';
import { consulAccepts, openStore, useVault } from '../support/vault/fixtures.js';
import { PROGRAM } from '../support/vault/server.js';

const vault = useVault();

async function prepare(leaseTimes = { ttl: 3600 }, tokenTimes = {}) {
  const [kv, path] = [await vault.engine({ db: { n: 1 } }), await vault.enableConsulTokens(leaseTimes)];
  const access = { [path]: 'read', 'sys/leases/revoke': 'update', [`${kv.name}/*`]: 'read list' };
  return {
    kv,
    path,
    createToken: (options) => vault.createToken(access, options),
    role: await vault.enableApprole({ token_policies: await vault.createPolicy(access), ...tokenTimes }),
    async open({ address }, options) {
      const store = await openStore(address, { token: undefined, dynamic: [`app=${path}`], ...options });
      return { ...store, credential: async () => (await store.read('app')).token };
    },
  };
}

const count = ({ requests }, end) => requests.filter(({ path }) => path.endsWith(end)).length;

describe('behind a caching Agent, real if Vault is', () => {
  async function agentFor({ role, createToken }, force = false) {
    if (PROGRAM) return startAgent(vault.address, role, force ? 'force' : true);
    return imitateAgent(vault.address, { token: await createToken(), force });
  }

  test("doctor revokes its own token, and not a running kvfs's", async () => {
    const prepared = await prepare();
    const { kv, role, open } = prepared;
    const agent = await agentFor(prepared);
    const credential = await (await open(agent, role.options)).credential();
    const { stdout } = await kvfs(['doctor', ...kv.args(agent.address), ...role.args], { env: role.env });
    expect(stdout).toMatch(/^ok +token/m);
    // Vault revokes the leases of a token in the background, in the order in which the tokens ended.
    const later = await open(agent, role.options);
    const laterCredential = await later.credential();
    await later.close();
    await expect.poll(() => consulAccepts(laterCredential)).toBe(false);
    expect(await consulAccepts(credential)).toBe(true);
  });

  test('a fault of one request is final there too', async () => {
    const kv = await vault.engine({}, 1);
    const store = await kv.open({ address: (await agentFor(await prepare())).address });
    await expect(store.save('a..b', { n: 1 })).rejects.toThrow('relative paths not supported');
  });

  test.for([false, true])(
    "two stores get a lease each, and the Agent's token outlives them (forced: %s)",
    async (force) => {
      const prepared = await prepare();
      const agent = await agentFor(prepared, force);
      const options = force ? prepared.role.options : {};
      const [first, second] = [await prepared.open(agent, options), await prepared.open(agent, options)];
      const [ended, kept] = [await first.credential(), await second.credential()];
      await first.close();
      await expect.poll(() => consulAccepts(ended)).toBe(false);
      expect([await consulAccepts(kept), await second.read(`${prepared.kv.name}/db`)]).toEqual([true, { n: 1 }]);
      expect(first.logged).toEqual(force ? [expect.stringContaining('forces its own token')] : []);
    },
  );
});

describe('behind an imitated Agent', () => {
  test('a lease is replaced once when the Agent logs in again, before the old token ends', async () => {
    const { path, open, createToken } = await prepare();
    const old = await createToken({ ttl: '4s' });
    const agent = await imitateAgent(vault.address, { token: old });
    const store = await open(agent);
    const first = await store.credential();
    agent.token = await createToken();
    await until(() => count(agent, path) > 1);
    expect(await vault.isValid(old)).toBe(true);
    await expect.poll(store.credential).not.toBe(first);
    await vault.api('POST', 'auth/token/revoke', { token: old });
    await expect.poll(() => consulAccepts(first)).toBe(false);
    expect([await consulAccepts(await store.credential()), count(agent, path)]).toEqual([true, 2]);
  });

  test('a lease is kept while the Agent renews its token, and not served once that is revoked', async () => {
    const { path, open, createToken } = await prepare();
    const agent = await imitateAgent(vault.address, { token: await createToken({ ttl: '2s' }) });
    const store = await open(agent);
    const [first, { expires }] = [await store.credential(), (await store.get('app', { deadline: 0 })).attributes];
    await until(async () => {
      await vault.request('POST', 'auth/token/renew-self', {}, agent.token);
      expect(await store.credential()).toBe(first);
      return Date.now() > Date.parse(expires) + 100;
    });
    expect([count(agent, path), count(agent, 'renew-self')]).toEqual([1, 0]);
    await vault.api('POST', 'auth/token/revoke', { token: agent.token });
    await expect.poll(() => store.credential().catch(String)).toContain("no longer accepts the Agent's token");
  });

  test('a replayed renewal is not believed', async () => {
    const { open, role, path: issuing } = await prepare({ ttl: 3 }, { token_ttl: 3 });
    const agent = await imitateAgent(vault.address);
    await (await open(agent, role.options)).credential();
    const answers = (end) =>
      agent.requests.flatMap(({ path, reply }) => (path.endsWith(end) && reply?.headers?.['x-cache']) || []);
    for (const end of ['renew-self', 'leases/renew']) {
      await until(() => answers(end).length >= 3);
      expect(answers(end).slice(0, 3), end).toEqual(['MISS', 'HIT', 'MISS']);
    }
    expect([count(agent, 'login'), count(agent, issuing)]).toEqual([1, 1]);
  });

  test('what a cache has given to others too is never revoked', async () => {
    const { open, role } = await prepare();
    const agent = await imitateAgent(vault.address, { keyOf: () => '' });
    await (await open(agent, role.options)).credential();
    const second = await open(agent, role.options);
    await second.credential();
    await second.close();
    expect([count(agent, 'revoke'), count(agent, 'revoke-self')]).toEqual([0, 0]);
  });
});

test("a new token in an Agent's sink replaces the lease, though nothing reads it", async () => {
  const { path, open, createToken } = await prepare();
  const tokenFile = tempFile(await createToken({ ttl: '4s', explicit_max_ttl: '4s' }));
  const front = await imitateAgent(vault.address);
  await (await open(front, { tokenFile })).credential();
  renameSync(tempFile(await createToken()), tokenFile);
  await expect.poll(() => count(front, path), { timeout: 3000 }).toBe(2);
});
