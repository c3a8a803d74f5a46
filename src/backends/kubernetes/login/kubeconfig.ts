import { dirname, resolve } from 'node:path';
// The client's own KubeConfig loads all of its generated API, and merges files by other rules than kubectl.
import { newClusters, newContexts, newUsers, type Cluster } from '@kubernetes/client-node/dist/config_types.js';
import { closest } from '../../../base/closest.js';
import { describeError, KvfsError, UsageError } from '../../../base/errors.js';
import type { Log } from '../../../base/log.js';
import { quote } from '../../../base/quote.js';
import { readPem } from '../../http/pem.js';
import { stampOf } from '../../http/stamp.js';
import type { Found } from '../../http/variables.js';
import { readKubeconfig, unusable, type Item, type Kubeconfig } from './kubeconfig-files.js';
import { loginOf, pemOf } from './kubeconfig-user.js';
import type { Login, Profile } from './profile.js';

const FORGIVING = { onInvalidEntry: 'filter' } as const;

/**
 * The context that is chosen now stays, whatever `kubectl config use-context` does later. Its credentials are read
 * again when a file changes, as long as they are for the same server.
 */
export function kubeconfigProfile(paths: readonly string[], given: Found | undefined, log: Log): Profile {
  const stampNow = (): string => paths.map(stampOf).join();
  let stamp = stampNow();
  const config = readKubeconfig(paths);
  const context = given ?? config.current;
  if (!context) throw new UsageError(`the kubeconfig has no current context. ${choices(config)}`);
  const { cluster, path, homeNamespace, ...first } = contextIn(config, context.value);
  let { login } = first;
  const found = (value: string | undefined): Found | undefined => (value ? { value, source: path } : undefined);
  return {
    servers: [{ value: cluster.server, source: path }],
    ca: pemOf(cluster.caData, cluster.caFile, 'certificate-authority', path),
    serverName: found(cluster.tlsServerName),
    skipVerify: found(cluster.skipTLSVerify ? 'true' : undefined),
    proxy: found(cluster.proxyUrl),
    context,
    homeNamespace,
    login() {
      if (stamp === (stamp = stampNow())) return login;
      try {
        const now = contextIn(readKubeconfig(paths), context.value);
        if (now.cluster.server !== cluster.server) throw new KvfsError('the context names another server now');
        if (JSON.stringify(now.login) !== JSON.stringify(login)) login = now.login;
      } catch (error) {
        log.warn('keeping the previous credentials', { cause: describeError(error) });
      }
      return login;
    },
  };
}

function contextIn(
  config: Kubeconfig,
  name: string,
): { cluster: Cluster; path: string; homeNamespace: string; login: Login } {
  const item = config.contexts.get(name);
  if (!item) throw new UsageError(`the kubeconfig has no context ${quote(name)}. ${choices(config, name)}`);
  const [context] = newContexts([item.json], FORGIVING);
  const clusterItem = context && config.clusters.get(context.cluster);
  const [cluster] = newClusters([clusterItem?.json], FORGIVING);
  if (!context || !clusterItem || !cluster)
    throw unusable(item.path, `the context ${quote(name)} has no cluster with a server`);
  const userItem = config.users.get(context.user);
  const [user] = newUsers([userItem?.json], FORGIVING);
  if (context.user && !user) throw unusable(item.path, `it has no user ${quote(String(context.user))}`);
  const login = user && userItem ? loginOf(user, userItem, () => clusterInfo(cluster, clusterItem)) : {};
  return { cluster, path: clusterItem.path, homeNamespace: context.namespace ?? 'default', login };
}

/** What a plugin with `provideClusterInfo` is told. */
function clusterInfo(
  { server, caData, caFile, tlsServerName, skipTLSVerify, proxyUrl }: Cluster,
  { json, path }: Item,
): object {
  const { extensions } = json.cluster as { extensions?: { name: string; extension: unknown }[] | null };
  return {
    server,
    'certificate-authority-data':
      caData ?? (caFile && Buffer.from(readPem(resolve(dirname(path), caFile))).toString('base64')),
    'tls-server-name': tlsServerName,
    'insecure-skip-tls-verify': skipTLSVerify || undefined,
    'proxy-url': proxyUrl,
    config: extensions?.find(({ name }) => name === 'client.authentication.k8s.io/exec')?.extension,
  };
}

function choices({ contexts }: Kubeconfig, typed?: string): string {
  const names = [...contexts.keys()];
  const meant = typed && closest(typed, names);
  if (meant) return `Did you mean --context ${quote(meant)}?`;
  if (names.length === 0) return 'It has none at all: check --kubeconfig or KUBECONFIG.';
  return `Choose one with --context: ${names.slice(0, 8).map(quote).join(', ')}${names.length > 8 ? ', …' : '.'}`;
}
