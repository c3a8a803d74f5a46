import { describe } from 'vitest';
import { withPrefix } from '../../src/store/prefix.ts';
import { storeContract } from '../store/contract.js';
import { useCluster } from '../support/kubernetes/fixtures.js';

const cluster = useCluster();
const OPTIONS = { abilities: ['watch'], isFlat: true, names: ['a.b', 'a', '0', 'a-b', 'constructor', 'x'.repeat(253)] };

describe.for(['secrets', 'configmaps'])('%s as fields', (kind) => {
  const open = async () => withPrefix(await cluster.store(), `${(await cluster.namespace()).name}/${kind}`);
  storeContract(open, { ...OPTIONS, keepsEmpty: true });
});
