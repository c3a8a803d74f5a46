import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { readCredentialFile } from '../../base/credential-file.js';
import { describeError, UsageError } from '../../base/errors.js';
import { UnauthenticatedError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import { tokenSource, type TokenSource } from '../http/token.js';
import { variable } from '../http/variables.js';
import { object, reasonOf, type VaultClient, type VaultReply } from './client.js';
import type { AuthMethod, VaultOptions } from './settings.js';

/** Logs in, reading the credentials afresh, and gives Vault's reply. */
export type Login = (call: Call) => Promise<VaultReply>;

interface Method {
  roleVariable?: string;
  needsRole: boolean;
  /** What the credential is called, and the variable that can hold it. */
  credential?: { name: string; variable: string; file?: string };
  /** What follows `login` in the path, and the body. */
  request(role: string | undefined, credential: string | undefined): [string, Record<string, string | undefined>];
}

const JWT = { name: 'JWT', variable: 'VAULT_JWT' };
const METHODS: Record<Exclude<AuthMethod, 'token'>, Method> = {
  approle: {
    roleVariable: 'VAULT_ROLE_ID',
    needsRole: true,
    credential: { name: 'secret ID', variable: 'VAULT_SECRET_ID' },
    request: (role, secret) => ['', { role_id: role, secret_id: secret?.trim() }],
  },
  kubernetes: {
    needsRole: true,
    credential: { ...JWT, file: '/var/run/secrets/kubernetes.io/serviceaccount/token' },
    request: (role, jwt) => ['', { role, jwt: jwt?.trim() }],
  },
  jwt: { needsRole: false, credential: JWT, request: (role, jwt) => ['', { role, jwt: jwt?.trim() }] },
  userpass: {
    roleVariable: 'VAULT_USERNAME',
    needsRole: true,
    credential: { name: 'password', variable: 'VAULT_PASSWORD' },
    request: (user, password) => [`/${user}`, { password }],
  },
  cert: { needsRole: false, request: (name) => ['', { name }] },
};

/** Where a token comes from when there is no login, in the order of the `vault` CLI. */
export function givenToken({ env = process.env, token, tokenFile, log }: VaultOptions): TokenSource {
  const fixed = token ?? variable(env, 'VAULT_TOKEN');
  const helperFile = join(variable(env, 'HOME') ?? homedir(), '.vault-token');
  return tokenSource(tokenFile ?? (fixed === undefined && existsSync(helperFile) ? helperFile : undefined), fixed, log);
}

/** Gives `undefined` for token auth. A person is asked at most once, here, before any deadline runs. */
export async function prepareLogin(client: VaultClient, options: VaultOptions): Promise<Login | undefined> {
  const { auth = 'token', env = process.env, prompt } = options;
  if (auth === 'token') return undefined;
  const method = METHODS[auth];
  const role =
    options.role ??
    (options.roleFile && (await readCredentialFile(options.roleFile, 'role file')).trim()) ??
    (method.roleVariable && variable(env, method.roleVariable));
  if (method.needsRole && role === undefined) {
    throw new UsageError(`--auth ${auth} needs --role${method.roleVariable ? ` or ${method.roleVariable}` : ''}.`);
  }

  let readCredential = (): Promise<string | undefined> => Promise.resolve(undefined);
  if (method.credential) {
    const { name, variable: variableName } = method.credential;
    let fixed = variable(env, variableName);
    const file = options.credentialFile ?? (fixed === undefined ? method.credential.file : undefined);
    if (file === undefined) fixed ??= await prompt?.(`Vault ${name}: `);
    if (file === undefined && fixed === undefined) {
      throw new UsageError(`--auth ${auth} needs a ${name}. Give it with --credential-file or ${variableName}.`);
    }
    const path = file && resolve(file);
    readCredential = () => (path ? readCredentialFile(path, `${name} file`) : Promise.resolve(fixed));
  }
  const mount = (options.authPath ?? auth).replace(/^\/*(auth\/)?|\/+$/g, '');

  return async (call) => {
    const credential = await readCredential().catch((error: unknown) => {
      throw new UnauthenticatedError(describeError(error));
    });
    const [suffix, fields] = method.request(role, credential);
    const reply = await client.request(
      { method: 'POST', path: `auth/${mount}/login${suffix}`, body: object(fields) },
      undefined,
      call,
    );
    if (reply.status === 200) return reply;
    throw new UnauthenticatedError(
      `${client.label} refuses the ${auth} login (${reasonOf(reply, credential?.trim())}). Check --role, --auth-path and the credential.`,
    );
  };
}
