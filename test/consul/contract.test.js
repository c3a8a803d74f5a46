import { afterEach, describe, expect } from 'vitest';
import { storeContract } from '../store/contract.js';
import { openStore } from '../support/consul-store.js';
import { stopAtEnd, useConsul } from '../support/fixtures.js';
import { startLaterConsul } from '../support/later-consul.js';

describe.for([
  ['1.22, in a namespace', '1.22', { namespace: 'team' }, 'default/team/', ''],
  ['1.22, in a partition and namespace', '1.22', { namespace: 'team', partition: 'east' }, 'east/team/', 'app'],
  ['1.21.5', '1.21.5', {}, 'default/default/', ''],
])('through a proxy that acts as Consul %s', ([, version, scope, place, prefix]) => {
  let consul;
  async function open() {
    consul = await useConsul();
    const { address } = stopAtEnd(await startLaterConsul(consul, { version }));
    return openStore({ address, prefix }, scope);
  }
  afterEach(async () => expect(Object.keys(await consul.all()).filter((key) => !key.startsWith(place))).toEqual([]));
  storeContract(open, { abilities: ['transact', 'watch', 'getMany', 'scan'] });
});
