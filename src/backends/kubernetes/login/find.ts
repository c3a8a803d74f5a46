import { existsSync, readFileSync } from 'node:fs';
import { isIPv6 } from 'node:net';
import { delimiter, join, resolve } from 'node:path';
import { KvfsError } from '../../../base/errors.js';
import { quote } from '../../../base/quote.js';
import { silentLog, type Log } from '../../../base/log.js';
import { fromFlag, variablesIn, type Found } from '../../http/variables.js';
import type { Login, Profile } from './profile.js';

interface Choice {
  address?: readonly string[];
  kubeconfig?: string;
  context?: string;
  tokenFile?: string;
  log?: Log;
}

const SERVICE_ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';
const NOBODY: Login = {};

/** The kubeconfig, or else the pod's service account. An address alone gets neither's credentials. */
export async function findProfile(choice: Choice, env: NodeJS.ProcessEnv): Promise<Profile> {
  const { address, kubeconfig, context, log = silentLog } = choice;
  if (address?.length && kubeconfig === undefined && context === undefined) return { servers: [], login: () => NOBODY };
  const named = fromFlag('--kubeconfig', kubeconfig) ?? variablesIn(env)('KUBECONFIG');
  const usual = env.HOME ? [join(env.HOME, '.kube/config')] : [];
  const candidates = kubeconfig === undefined ? (named?.value.split(delimiter).filter(Boolean) ?? usual) : [kubeconfig];
  // A daemon leaves its working directory.
  const paths = candidates.map((path) => resolve(path)).filter((path) => existsSync(path));
  if (paths.length > 0)
    return (await import('./kubeconfig.js')).kubeconfigProfile(paths, fromFlag('--context', context), log);
  if (named) throw new KvfsError(`there is no kubeconfig at ${quote(named.value)}. Check ${named.source}.`);
  const pod = context === undefined ? podProfile(env, choice) : undefined;
  if (pod) return pod;
  throw new KvfsError(
    'there is no kubeconfig at ~/.kube/config. Set --kubeconfig or KUBECONFIG, or give --address, --token-file and --ca-cert.',
  );
}

function podProfile(env: NodeJS.ProcessEnv, { tokenFile }: Choice): Profile | undefined {
  const variable = variablesIn(env);
  const host = variable('KUBERNETES_SERVICE_HOST');
  if (!host) return undefined;
  const fileOf = (name: string): Found | undefined => {
    const value = join(SERVICE_ACCOUNT, name);
    return existsSync(value) ? { value, source: "the pod's service account" } : undefined;
  };
  const [file, ca, namespace] = ['token', 'ca.crt', 'namespace'].map(fileOf);
  if (!file && tokenFile === undefined)
    throw new KvfsError(
      `the pod has no token in ${SERVICE_ACCOUNT}. Set automountServiceAccountToken, or give --token-file or --kubeconfig.`,
    );
  const port = variable('KUBERNETES_SERVICE_PORT')?.value ?? 443;
  const login = { token: { file } };
  return {
    servers: [{ ...host, value: `https://${isIPv6(host.value) ? `[${host.value}]` : host.value}:${port}` }],
    ca,
    homeNamespace: namespace && readFileSync(namespace.value, 'utf8').trim(),
    login: () => login,
  };
}
