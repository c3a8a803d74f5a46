import { text } from '../../base/option.js';
import { MiB } from '../../base/units.js';
import type { Backend } from '../backend.js';
import type { NomadOptions } from './settings.js';

export const nomad = {
  title: 'Nomad',
  options: { region: text("The region. Default: the agent's") },
  takes: ['namespace', 'lazySize'],
  variables: {
    Address: ['NOMAD_ADDR'],
    Token: ['NOMAD_TOKEN'],
    'CA certificate': ['NOMAD_CACERT', 'NOMAD_CAPATH'],
    'Client certificate': ['NOMAD_CLIENT_CERT', 'NOMAD_CLIENT_KEY'],
    'TLS server name': ['NOMAD_TLS_SERVER_NAME'],
    'TLS verification': ['NOMAD_SKIP_VERIFY'],
    Namespace: ['NOMAD_NAMESPACE', 'NOMAD_REGION'],
    Proxy: ['NOMAD_HTTP_AUTH'],
  },
  // Every task that Nomad runs has NOMAD_NAMESPACE, NOMAD_REGION and NOMAD_ADDR_<port>, whichever store it uses.
  signs: /^NOMAD_(ADDR|TOKEN)$/,
  typicalPaths: /^nomad\/$/,
  credentials: { variables: ['NOMAD_TOKEN', 'NOMAD_HTTP_AUTH', 'NOMAD_CLIENT_KEY'], urls: ['NOMAD_ADDR'] },
  // Nomad's own limit is on the items, and a format can make a file several times as large.
  maxValueSize: MiB,
  defaultFormat: 'json',
  open: async (options: NomadOptions) => (await import('./store.js')).createNomadStore(options),
  describe: async (options: NomadOptions) => (await import('./settings.js')).describeSettings(options),
} satisfies Backend;
