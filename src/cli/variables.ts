import { ALL_BACKENDS } from '../backends/registry.js';

/** The end of `--help`, for a command or for kvfs as a whole. */
export function variablesHelp(reads: { store: boolean; editor: boolean }): string {
  const store = [
    ...ALL_BACKENDS.flatMap(([, { title, variables, variablesNote }]) =>
      variables
        ? `${title}: ${Object.values(variables).flat().join(', ')}${variablesNote ? `. ${variablesNote}` : ''}`
        : [],
    ),
    'Without a CA certificate: SSL_CERT_FILE, SSL_CERT_DIR, NODE_EXTRA_CA_CERTS',
  ];
  return [
    'Environment variables:',
    'Each option has one: --log-file is KVFS_LOG_FILE. A flag beats it, and it beats any other.',
    ...(reads.store ? store : []),
    ...(reads.editor ? ['Editor: VISUAL, EDITOR'] : []),
  ].join('\n');
}
