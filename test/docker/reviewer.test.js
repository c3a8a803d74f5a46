import { createServer } from 'node:http';
import { expect, test } from 'vitest';
import { stopAtEnd, tempDir } from '../support/fixtures.js';
import { serve } from '../support/http.js';
import { kvfs } from '../support/kvfs.js';
import { useVault } from '../support/vault/fixtures.js';

const vault = useVault();

test('a token for Vault alone, with no reviewer token in Vault, is refused with that cause', async () => {
  const { path, account } = await vault.enableKubernetes('app', {});
  // Vault then asks for the review with the pod's token, whose audience is not the API server.
  const refusal = { kind: 'Status', apiVersion: 'v1', status: 'Failure', reason: 'Unauthorized', code: 401 };
  const apiServer = stopAtEnd(
    await serve(createServer((_request, response) => response.writeHead(401).end(JSON.stringify(refusal)))),
  );
  await vault.api('POST', `auth/${path}/config`, { kubernetes_host: apiServer.address, pem_keys: account.publicKey });
  const login = ['--auth', 'kubernetes', '--auth-path', path, '--role', 'app'];
  const { code, stderr } = await kvfs(
    ['sync', '--once', tempDir(), '--backend', 'vault', '--address', vault.address, ...login],
    { env: { VAULT_JWT: account.issue() } },
  );
  expect([code, stderr]).toEqual([
    1,
    expect.stringMatching(/refuses the kubernetes login.*token_reviewer_jwt.*audience/),
  ]);
});
