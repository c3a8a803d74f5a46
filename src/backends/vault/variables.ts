import { variablesIn, type Found, type Variables } from '../http/variables.js';

const ADDRESS = ['VAULT_AGENT_ADDR', 'VAULT_ADDR'];
/** Each line is one setting. */
const SETTINGS = [
  ['VAULT_CACERT', 'VAULT_CACERT_BYTES', 'VAULT_CAPATH'],
  ['VAULT_PROXY_ADDR', 'VAULT_HTTP_PROXY'],
  ['VAULT_CLIENT_CERT', 'VAULT_CLIENT_CERT_BYTES'],
  ['VAULT_CLIENT_KEY', 'VAULT_CLIENT_KEY_BYTES'],
  ...['TOKEN', 'TOKEN_PATH', 'CONFIG_PATH', 'NAMESPACE', 'TLS_SERVER_NAME', 'SKIP_VERIFY'].map((end) => [
    `VAULT_${end}`,
  ]),
  ...['ROLE_ID', 'SECRET_ID', 'JWT', 'USERNAME', 'PASSWORD'].map((end) => [`VAULT_${end}`]),
];

/** Takes the names of Vault's variables, and falls back to OpenBao's. */
export function vaultVariables(env: NodeJS.ProcessEnv): Variables {
  const variable = variablesIn(env);
  // With two servers, the token for one must not be sent to the other.
  if (disagreement(env, ADDRESS)) return variable;
  return (...names) => variable(...names, ...names.map(forOpenBao));
}

/** Says which of OpenBao's variables lose to Vault's, and never a value. */
export function overruledVariables(env: NodeJS.ProcessEnv): string[] {
  const servers = disagreement(env, ADDRESS);
  if (servers) {
    const [vault, bao] = servers;
    return [`${vault} and ${bao} differ, so ${vault} is used and every BAO_ variable is ignored. Unset one of them`];
  }
  return SETTINGS.flatMap((names) => {
    const [vault, bao] = disagreement(env, names) ?? [];
    return vault ? `${vault} and ${bao} differ, so ${vault} is used. Unset one of them` : [];
  });
}

function disagreement(env: NodeJS.ProcessEnv, names: string[]): [vault: string, bao: string] | undefined {
  const variable = variablesIn(env);
  const [vault, bao] = [variable(...names), variable(...names.map(forOpenBao))];
  const plain = ({ value }: Found): string => value.trim().replace(/\/$/, '');
  return vault && bao && plain(vault) !== plain(bao) ? [vault.source, bao.source] : undefined;
}

function forOpenBao(name: string): string {
  return name.replace(/^VAULT_/, 'BAO_');
}
