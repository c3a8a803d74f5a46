import { file, text } from '../../base/option.js';
import { MiB } from '../../base/units.js';
import type { Backend } from '../backend.js';
import type { KubernetesOptions } from './settings.js';

export const kubernetes = {
  title: 'Kubernetes',
  options: {
    kubeconfig: file(
      'The kubeconfig file. Default: KUBECONFIG, ~/.kube/config, or else the service account of the pod',
    ),
    context: text("The context in the kubeconfig. Default: the kubeconfig's current one", {
      alias: 'kube-context',
      elsewhere: ['cluster'],
    }),
  },
  takes: ['namespace', 'lazySize'],
  variables: {
    Address: ['KUBERNETES_SERVICE_HOST', 'KUBERNETES_SERVICE_PORT'],
    Configuration: ['KUBECONFIG'],
  },
  // These variables are set in every pod and many shells, so they are no sign of which store is meant. And `exec`
  // passes KUBECONFIG on: without it, a kubectl in the command would silently turn to another cluster.
  credentials: { variables: ['KVFS_KUBECONFIG'] },
  maxValueSize: MiB,
  defaultFormat: 'fields',
  open: async (options: KubernetesOptions) => (await import('./store.js')).createKubernetesStore(options),
  describe: async (options: KubernetesOptions) => (await import('./describe.js')).describeSettings(options),
} satisfies Backend;
