import { choice, text } from '../../base/option.js';
import { KiB } from '../../base/units.js';
import type { Backend } from '../backend.js';
import type { ConsulOptions } from './settings.js';

export const consul = {
  title: 'Consul',
  options: {
    datacenter: text("The datacenter. Default: the agent's", { elsewhere: ['dc'] }),
    partition: text('The admin partition'),
    consistency: choice('The consistency mode of reads', ['default', 'consistent', 'stale'], { elsewhere: ['stale'] }),
  },
  takes: ['namespace'],
  variables: {
    Address: ['CONSUL_HTTP_ADDR', 'CONSUL_HTTP_SSL'],
    Token: ['CONSUL_HTTP_TOKEN_FILE', 'CONSUL_HTTP_TOKEN'],
    'CA certificate': ['CONSUL_CACERT', 'CONSUL_CAPATH'],
    'Client certificate': ['CONSUL_CLIENT_CERT', 'CONSUL_CLIENT_KEY'],
    'TLS server name': ['CONSUL_TLS_SERVER_NAME'],
    'TLS verification': ['CONSUL_HTTP_SSL_VERIFY'],
    Namespace: ['CONSUL_NAMESPACE', 'CONSUL_PARTITION'],
    Proxy: ['CONSUL_HTTP_AUTH'],
  },
  signs: /^CONSUL_HTTP_/,
  credentials: {
    variables: ['CONSUL_HTTP_TOKEN', 'CONSUL_HTTP_TOKEN_FILE', 'CONSUL_HTTP_AUTH', 'CONSUL_CLIENT_KEY'],
    urls: ['CONSUL_HTTP_ADDR'],
  },
  maxValueSize: 512 * KiB,
  open: async (options: ConsulOptions) => (await import('./store.js')).createConsulStore(options),
  describe: async (options: ConsulOptions) => (await import('./settings.js')).describeSettings(options),
} satisfies Backend;
