import { resolve } from 'node:path';
import { readCredentialFile } from '../../base/credential-file.js';
import { describeError, UsageError } from '../../base/errors.js';
import { UnauthenticatedError } from '../../store/errors.js';
import type { Call } from '../../store/store.js';
import type { VaultClient } from './client.js';
import { object, reasonOf, type VaultReply } from './reply.js';
import type { AuthMethod, VaultOptions } from './settings.js';
import { vaultVariables } from './variables.js';
import { secretIdReader } from './wrapped-secret-id.js';

/** A login without a secret ID is refused because the role binds one. */
export class CredentialNeeded extends UnauthenticatedError {}

export interface Login {
  /** Logs in, reading the credentials afresh, and gives Vault's reply. */
  send(call: Call): Promise<VaultReply>;
  /** Set if no credential was given and the role may need none. It asks a person for one. */
  askForCredential?: () => Promise<void>;
}

interface Method {
  roleVariable?: string;
  needsRole: boolean;
  /** What the credential is called, and the variable that can hold it. */
  credential?: { name: string; variable: string; file?: string; isOptional?: boolean };
  /** What follows `login` in the path, and the body. */
  request(role: string | undefined, credential: string | undefined): [string, Record<string, string | undefined>];
}

/** Vault does not say whether Kubernetes refused the token under review, or the one that asked for the review. */
const REVIEW_FAILED = /permission denied|service account unauthorized|tokenreviews/i;
const REVIEW_REMEDY =
  'Check --role, --auth-path and the credential. Vault also needs a reviewer token with system:auth-delegator, such as token_reviewer_jwt: a token with "audience: vault" cannot review itself.';

const JWT = { name: 'JWT', variable: 'VAULT_JWT' };
const PASSWORD: Method = {
  roleVariable: 'VAULT_USERNAME',
  needsRole: true,
  credential: { name: 'password', variable: 'VAULT_PASSWORD' },
  request: (user, password) => [`/${user}`, { password }],
};
const METHODS: Record<Exclude<AuthMethod, 'token'>, Method> = {
  approle: {
    roleVariable: 'VAULT_ROLE_ID',
    needsRole: true,
    credential: { name: 'secret ID', variable: 'VAULT_SECRET_ID', isOptional: true },
    request: (role, secret) => ['', { role_id: role, secret_id: secret }],
  },
  kubernetes: {
    needsRole: true,
    credential: { ...JWT, file: '/var/run/secrets/kubernetes.io/serviceaccount/token' },
    request: (role, jwt) => ['', { role, jwt: jwt?.trim() }],
  },
  jwt: { needsRole: false, credential: JWT, request: (role, jwt) => ['', { role, jwt: jwt?.trim() }] },
  userpass: PASSWORD,
  ldap: PASSWORD,
  cert: { needsRole: false, request: (name) => ['', { name }] },
};

/** Gives `undefined` for token auth. A person is asked at most once, here, before any deadline runs. */
export async function prepareLogin(client: VaultClient, options: VaultOptions): Promise<Login | undefined> {
  const { auth = 'token', env = process.env, prompt } = options;
  if (auth === 'token') return undefined;
  const method = METHODS[auth];
  const variable = vaultVariables(env);
  const role =
    options.role?.trim() ??
    (options.roleFile && (await readCredentialFile(options.roleFile, 'role file')).trim()) ??
    (method.roleVariable && variable(method.roleVariable)?.value.trim());
  if (method.needsRole && role === undefined) {
    throw new UsageError(`--auth ${auth} requires --role${method.roleVariable ? ` or ${method.roleVariable}` : ''}.`);
  }

  const source = method.credential;
  let fixed = source && variable(source.variable)?.value;
  const file = source && (options.credentialFile ?? (fixed === undefined ? source.file : undefined));
  const path = file && resolve(file);
  const isMissing = source !== undefined && file === undefined && fixed === undefined;
  const ask = async (): Promise<void> => {
    fixed = await prompt?.(`Vault ${source?.name}: `);
    if (fixed !== undefined) return;
    throw new UsageError(
      `--auth ${auth} requires a ${source?.name}. Give it with --credential-file or ${source?.variable}.`,
    );
  };
  if (isMissing && !source.isOptional) await ask();

  const mount = (options.authPath ?? auth).replace(/^\/*(auth\/)?|\/+$/g, '');
  const secretIdIn = secretIdReader(client, mount);
  async function readCredential(call: Call): Promise<string | undefined> {
    const given = path
      ? await readCredentialFile(path, `${source?.name} file`).catch((error: unknown) => {
          throw new UnauthenticatedError(describeError(error));
        })
      : fixed;
    return auth === 'approle' && given !== undefined ? secretIdIn(given.trim(), call) : given;
  }

  return {
    askForCredential: isMissing && source.isOptional ? ask : undefined,
    async send(call) {
      const credential = await readCredential(call);
      const [suffix, fields] = method.request(role, credential);
      const request = { method: 'POST', path: `auth/${mount}/login${suffix}`, body: object(fields) } as const;
      const reply = await client.request(
        { ...request, aboutAuth: true, reachesOut: true, unique: true },
        undefined,
        call,
      );
      if (reply.status === 200) return reply;
      // A role that binds no secret ID has its role ID for a credential.
      const reason = reasonOf(reply, credential?.trim(), fields.role_id);
      const isNeeded = credential === undefined && /secret.id/i.test(reply.errors);
      const remedy =
        method === PASSWORD && /^\s|[\r\n]|\s$/.test(credential ?? '')
          ? 'The password has a space at one end, or several lines. Remove what is not part of it.'
          : auth === 'kubernetes' && REVIEW_FAILED.test(reply.errors)
            ? REVIEW_REMEDY
            : 'Check --role, --auth-path and the credential.';
      throw new (isNeeded ? CredentialNeeded : UnauthenticatedError)(
        `${client.authLabel} refuses the ${auth} login (${reason}). ${remedy}`,
      );
    },
  };
}
