import type { OutgoingHttpHeaders } from 'node:http';
import { dirname, resolve } from 'node:path';
import type { User } from '@kubernetes/client-node/dist/config_types.js';
import { KvfsError } from '../../../base/errors.js';
import { quote } from '../../../base/quote.js';
import type { Found } from '../../http/variables.js';
import { unusable, type Item } from './kubeconfig-files.js';
import type { Login, Plugin } from './profile.js';

/** What kubectl reads of a user, and the client for Node leaves out. */
interface Rest {
  tokenFile?: string;
  'as-uid'?: string;
  'as-groups'?: string[] | null;
  'as-user-extra'?: Record<string, string[]> | null;
}

interface Exec {
  command?: unknown;
  args?: unknown[] | null;
  env?: { name: string; value: unknown }[] | null;
  apiVersion?: string;
  provideClusterInfo?: boolean;
}

/** A setting that a kubeconfig has as base64 in `NAME-data`, or as a path beside it. */
export function pemOf(
  data: string | undefined,
  file: string | undefined,
  name: string,
  path: string,
): Found | undefined {
  if (data) return { value: Buffer.from(data, 'base64').toString(), source: `${name}-data in ${path}`, isPem: true };
  return file ? { value: resolve(dirname(path), file), source: `${name} in ${path}` } : undefined;
}

export function loginOf(user: User, { json, path }: Item, clusterInfo: () => object): Login {
  const rest = (json.user ?? {}) as Rest;
  const provider = user.authProvider as { name?: string; config?: Record<string, string> } | null | undefined;
  if (provider && provider.name !== 'oidc')
    throw new KvfsError(
      `the user ${quote(user.name)} has the auth-provider ${quote(provider.name ?? '')}, which kubectl has dropped too. Use its exec plugin.`,
    );
  const found = (value: string | undefined): Found | undefined =>
    value ? { value: String(value), source: path } : undefined;
  const login: Login = {
    token: {
      file: found(rest.tokenFile && resolve(dirname(path), rest.tokenFile)),
      // Renewing an ID token could use up the refresh token that kubectl holds, so that is left to kubectl.
      fixed: found(user.token ?? provider?.config?.['id-token']),
    },
    password: found(user.username && `${user.username}:${user.password ?? ''}`),
    cert: pemOf(user.certData, user.certFile, 'client-certificate', path),
    key: pemOf(user.keyData, user.keyFile, 'client-key', path),
    impersonation: impersonationOf(user, rest),
  };
  const hasOwn = [login.token?.file, login.token?.fixed, login.password, login.cert].some(Boolean);
  return user.exec && !hasOwn ? { ...login, plugin: pluginOf(user.exec as Exec, path, clusterInfo) } : login;
}

function pluginOf(
  { command, args, env, apiVersion, provideClusterInfo }: Exec,
  path: string,
  clusterInfo: () => object,
): Plugin {
  if (typeof command !== 'string' || !apiVersion || ![args ?? [], env ?? []].every(Array.isArray))
    throw unusable(path, 'its "exec" requires a command and an apiVersion, and lists as args and env');
  return {
    command: command.includes('/') ? resolve(dirname(path), command) : command,
    args: (args ?? []).map(String),
    env: Object.fromEntries((env ?? []).map(({ name, value }) => [name, String(value)])),
    apiVersion,
    cluster: provideClusterInfo ? clusterInfo() : undefined,
    source: path,
  };
}

/** To leave these out would be to act with the rights of another user than the kubeconfig asks for. */
function impersonationOf({ impersonateUser }: User, rest: Rest): OutgoingHttpHeaders {
  const headers: [string, string | string[] | null | undefined][] = [
    ['user', impersonateUser],
    ['uid', rest['as-uid']],
    ['group', rest['as-groups']],
    ...Object.entries(rest['as-user-extra'] ?? {}).map(([key, values]): [string, string[]] => [
      `extra-${encodeURIComponent(key)}`,
      values,
    ]),
  ];
  // Node sends a header as Latin-1, and the server reads UTF-8.
  const asBytes = (text: string): string => Buffer.from(String(text)).toString('latin1');
  return Object.fromEntries(
    headers.flatMap(([name, value]) => (value ? [[`impersonate-${name}`, [value].flat().map(asBytes)]] : [])),
  );
}
