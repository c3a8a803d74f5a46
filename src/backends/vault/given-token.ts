import { existsSync } from 'node:fs';
import { silentLog } from '../../base/log.js';
import { tokenSource, type TokenSetting, type TokenSource } from '../http/token.js';
import { byDefault, fromFlag, type Found } from '../http/variables.js';
import { findTokenHelper, inHome } from './cli-config.js';
import type { VaultOptions } from './settings.js';
import { vaultVariables } from './variables.js';

/** Where a token comes from when there is no login, in the order of the `vault` and `bao` CLIs. */
export function chooseToken({
  env = process.env,
  token,
  tokenFile,
  auth = 'token',
}: VaultOptions): TokenSetting & { helper?: Found } {
  const variable = vaultVariables(env);
  const file = fromFlag('--token-file', tokenFile);
  const fixed = fromFlag('the token option', token) ?? variable('VAULT_TOKEN');
  if (file ?? fixed) return { file, fixed };
  const helper = auth === 'token' ? findTokenHelper(env) : undefined;
  if (helper) return { helper };
  const usual = inHome(env, '.vault-token');
  return { file: variable('VAULT_TOKEN_PATH') ?? (existsSync(usual) ? byDefault(usual) : undefined) };
}

/** A token helper may ask a person for a passphrase, so it first runs here, before any deadline does. */
export async function givenToken(options: VaultOptions): Promise<TokenSource> {
  const { env = process.env, address, log = silentLog } = options;
  const { helper, ...setting } = chooseToken(options);
  if (!helper) return tokenSource(setting, log);

  // Helpers keep a token for each address, and must not hand over that of another server.
  const server = address?.[0] ?? vaultVariables(env)('VAULT_ADDR')?.value;
  const { helperSource } = await import('./token-helper.js');
  const source = helperSource(helper, { ...env, ...(server && { VAULT_ADDR: server, BAO_ADDR: server }) }, log);
  await source();
  return source;
}
