import { expect, onTestFinished, test } from 'vitest';
import { callWithin, createVaultStore } from '../../src/index.ts';
import { DeniedError } from '../../src/store/errors.ts';
import { lookUp } from '../../src/tree/tree.ts';
import { useVault } from '../support/vault/fixtures.js';

const vault = useVault();

test('a name that the token may create but not read is denied, and only the way to it is a directory', async () => {
  const { name } = await vault.engine();
  const token = await vault.createToken({ [`${name}/data/app/*`]: 'create' });
  const store = await createVaultStore({ address: [vault.address], token, env: {} });
  onTestFinished(() => store.close());
  const find = (path) => lookUp(store, { key: `${name}/${path}`, shadowed: false }, callWithin(20_000));
  expect(await find('app')).toMatchObject({ kind: 'opaque' });
  await expect(find('app/new')).rejects.toThrow(DeniedError);
});
