import { describe, onTestFinished } from 'vitest';
import { createCounters } from '../../src/base/counters.ts';
import { createConsulStore, createMemoryStore, createVaultStore } from '../../src/index.ts';
import { CachedStore } from '../../src/store/cache/cache.ts';
import { withPrefix } from '../../src/store/prefix.ts';
import { useConsul } from '../support/fixtures.js';
import { useVault } from '../support/vault/fixtures.js';
import { startStandby } from '../support/vault/standby.js';
import { storeContract } from './contract.js';

function closedAtEnd(store, prefix) {
  onTestFinished(() => store.close());
  return withPrefix(store, prefix);
}

async function openConsul() {
  const { address, prefix } = await useConsul();
  return closedAtEnd(createConsulStore({ address: [address], env: {} }), prefix);
}

describe('memory', () => storeContract(createMemoryStore, { abilities: ['transact', 'watch'] }));

describe('consul', () => storeContract(openConsul, { abilities: ['transact', 'watch', 'getMany', 'scan'] }));

describe('consul behind the cache', () => {
  async function open() {
    const options = { ttl: 1000, maxBytes: 1e6, staleIfError: 0, counters: createCounters() };
    const cache = new CachedStore(await openConsul(), options);
    onTestFinished(() => cache.stopWatching());
    return cache;
  }
  storeContract(open, { abilities: ['transact'] });
});

describe('vault', () => {
  const vault = useVault();
  const opener = (version, format, standby) => async () => {
    const { address } = standby ? await startStandby(vault.address, standby) : vault;
    const store = await createVaultStore({ address: [address], token: 'root', format, env: {} });
    return closedAtEnd(store, (await vault.engine({}, version)).name);
  };
  const bytesOf = (text) => Buffer.from(`${JSON.stringify({ text }, undefined, 2)}\n`);

  describe.for([
    ['directly', undefined],
    ["through OpenBao's lagging standby", { lag: 30 }],
    ["through Vault Enterprise's lagging standby", { lag: 30, indexed: true }],
  ])('%s', ([, standby]) => {
    const abilities = ['getMany'];
    describe('KV v2', () => storeContract(opener(2, 'json', standby), { bytesOf, abilities }));
    describe('KV v1', () => storeContract(opener(1, 'json', standby), { bytesOf, abilities, atomic: false }));
    describe('KV v2 as fields', () => storeContract(opener(2, 'fields', standby)));
  });
});
