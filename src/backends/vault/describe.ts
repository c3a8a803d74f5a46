import { quote } from '../../base/quote.js';
import { describeConnection, describeToken, type Description } from '../http/describe.js';
import type { Found } from '../http/variables.js';
import { chooseToken } from './given-token.js';
import { resolveSettings, type VaultOptions } from './settings.js';

export function describeSettings(options: VaultOptions): Description {
  return describeConnection('Vault', { ...resolveSettings(options), token: originOfToken(options) });
}

function originOfToken(options: VaultOptions): Found {
  const { auth = 'token' } = options;
  if (auth !== 'token') return { value: `a login with ${auth}`, source: '--auth' };
  const { helper, ...setting } = chooseToken(options);
  return helper
    ? { value: `the token helper ${quote(helper.value)}`, source: quote(helper.source) }
    : describeToken(setting);
}
