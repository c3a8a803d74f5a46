import { text } from '../../base/option.js';
import { KiB } from '../../base/units.js';
import { LITERAL } from '../../store/naming.js';
import type { Backend } from '../backend.js';
import type { EtcdOptions } from './settings.js';

export const etcd = {
  title: 'etcd',
  options: {
    etcdUser: text('The user to log in as. The password comes from --credential-file, ETCDCTL_PASSWORD or a prompt', {
      elsewhere: ['user'],
    }),
  },
  takes: ['credentialFile'],
  variables: {
    Address: ['ETCDCTL_ENDPOINTS', 'ETCDCTL_INSECURE_TRANSPORT'],
    Login: ['ETCDCTL_USER', 'ETCDCTL_PASSWORD'],
    'CA certificate': ['ETCDCTL_CACERT'],
    'Client certificate': ['ETCDCTL_CERT', 'ETCDCTL_KEY'],
    'TLS verification': ['ETCDCTL_INSECURE_SKIP_TLS_VERIFY'],
  },
  signs: /^ETCDCTL_ENDPOINTS$/,
  credentials: {
    variables: ['ETCDCTL_USER', 'ETCDCTL_PASSWORD', 'ETCDCTL_KEY', 'ETCDCTL_AUTH_JWT_TOKEN'],
    urls: ['ETCDCTL_ENDPOINTS'],
  },
  // etcd takes requests of 1,536 KiB by default, which must also hold the key.
  maxValueSize: 1500 * KiB,
  naming: LITERAL,
  open: async (options: EtcdOptions) => (await import('./store.js')).createEtcdStore(options),
  describe: async (options: EtcdOptions) => (await import('./settings.js')).describeSettings(options),
} satisfies Backend;
