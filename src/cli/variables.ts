/** The variables of other programs that kvfs reads, for `--help` and docs/options.md: a setting, Consul's, Vault's. */
export const STORE_VARIABLES: readonly (readonly [setting: string, consul: string[], vault: string[]])[] = [
  ['Address', ['CONSUL_HTTP_ADDR', 'CONSUL_HTTP_SSL'], ['VAULT_AGENT_ADDR', 'VAULT_ADDR']],
  ['Token', ['CONSUL_HTTP_TOKEN_FILE', 'CONSUL_HTTP_TOKEN'], ['VAULT_TOKEN', 'VAULT_CONFIG_PATH', 'BAO_TOKEN_PATH']],
  ['Login', [], ['VAULT_ROLE_ID', 'VAULT_SECRET_ID', 'VAULT_JWT', 'VAULT_USERNAME', 'VAULT_PASSWORD']],
  ['CA certificate', ['CONSUL_CACERT', 'CONSUL_CAPATH'], ['VAULT_CACERT', 'VAULT_CACERT_BYTES', 'VAULT_CAPATH']],
  [
    'Client certificate',
    ['CONSUL_CLIENT_CERT', 'CONSUL_CLIENT_KEY'],
    ['VAULT_CLIENT_CERT', 'VAULT_CLIENT_KEY', 'BAO_CLIENT_CERT_BYTES', 'BAO_CLIENT_KEY_BYTES'],
  ],
  ['TLS server name', ['CONSUL_TLS_SERVER_NAME'], ['VAULT_TLS_SERVER_NAME']],
  ['TLS verification', ['CONSUL_HTTP_SSL_VERIFY'], ['VAULT_SKIP_VERIFY']],
  ['Namespace', ['CONSUL_NAMESPACE', 'CONSUL_PARTITION'], ['VAULT_NAMESPACE']],
  ['Proxy', ['CONSUL_HTTP_AUTH'], ['VAULT_PROXY_ADDR', 'VAULT_HTTP_PROXY']],
];

/** The end of `--help`, for a command or for kvfs as a whole. */
export function variablesHelp(reads: { store: boolean; editor: boolean }): string {
  const names = (column: 1 | 2): string => STORE_VARIABLES.flatMap((row) => row[column]).join(', ');
  const store = [
    `Consul: ${names(1)}`,
    `Vault: ${names(2)}. Each VAULT_ name is also read as BAO_.`,
    'Without a CA certificate: SSL_CERT_FILE, SSL_CERT_DIR, NODE_EXTRA_CA_CERTS',
  ];
  return [
    'Environment variables:',
    'Each option has one: --log-file is KVFS_LOG_FILE. A flag beats it, and it beats any other.',
    ...(reads.store ? store : []),
    ...(reads.editor ? ['Editor: VISUAL, EDITOR'] : []),
  ].join('\n');
}
