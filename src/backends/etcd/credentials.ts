import { resolve } from 'node:path';
import { readCredentialFile } from '../../base/credential-file.js';
import { describeError, UsageError } from '../../base/errors.js';
import { quote } from '../../base/quote.js';
import { UnauthenticatedError } from '../../store/errors.js';
import type { ConnectionOptions } from '../http/client.js';
import { describeToken } from '../http/describe.js';
import { READ_ONCE, stampOf } from '../http/stamp.js';
import { tokenSource, type TokenSetting } from '../http/token.js';
import { fromFlag, variablesIn, type Found } from '../http/variables.js';
import type { Credentials } from './session.js';

export interface CredentialOptions extends Pick<ConnectionOptions, 'token' | 'tokenFile' | 'env' | 'log'> {
  etcdUser?: string;
  /** Holds the user's password, and is read at every login. */
  credentialFile?: string;
  /** Asks a person for the password. */
  prompt?: (question: string) => Promise<string>;
}

type Chosen = { token: TokenSetting } | { user: Found; password: Found | undefined; file: string | undefined };

export async function resolveCredentials(options: CredentialOptions): Promise<Credentials> {
  const chosen = choose(options);
  if ('token' in chosen) return { token: tokenSource(chosen.token, options.log) };
  const name = chosen.user.value;
  if (chosen.file !== undefined) {
    const read = passwordIn(chosen.file);
    return { login: async () => ({ name, password: await read() }) };
  }
  const ask = (): Promise<string | undefined> | undefined =>
    options.prompt?.(`etcd password for ${quote(name)}: `).catch((error: unknown) => {
      // There is no terminal.
      if (error instanceof UsageError) return undefined;
      throw error;
    });
  const password = chosen.password?.value ?? (await ask());
  if (!password) throw new UsageError('the etcd user has no password. Set ETCDCTL_PASSWORD or --credential-file.');
  return { login: () => Promise.resolve({ name, password }) };
}

export function describeCredentials(options: CredentialOptions): Found {
  const chosen = choose(options);
  if ('token' in chosen) return describeToken(chosen.token);
  const { user, password, file } = chosen;
  const from = file === undefined ? (password?.source ?? 'a prompt') : `the file ${quote(file)}`;
  // What follows a colon may be meant as a password, also where it is not used as one.
  return { ...user, value: `a login as ${quote(user.value.replace(/:.*/s, ':…'))}, with the password from ${from}` };
}

function choose({ env = process.env, ...options }: CredentialOptions): Chosen {
  const variable = variablesIn(env);
  const { etcdUser, credentialFile: file } = options;
  if (etcdUser?.includes(':'))
    throw new UsageError(
      '--etcd-user takes a name alone, since others can read a command line. Put the password in ETCDCTL_PASSWORD or --credential-file.',
    );
  const token = {
    file: fromFlag('--token-file', options.tokenFile),
    fixed: fromFlag('the token option', options.token),
  };
  if (token.file ?? token.fixed) return { token };
  const user = fromFlag('--etcd-user', etcdUser) ?? variable('ETCDCTL_USER');
  if (!user && file !== undefined)
    throw new UsageError('--credential-file holds the password of a user. Set --etcd-user or ETCDCTL_USER.');
  if (!user) return { token };

  // As in etcdctl, NAME:PASSWORD is taken apart only if no password is set beside it.
  const password = variable('ETCDCTL_PASSWORD');
  const colon = password ? -1 : user.value.indexOf(':');
  if (colon === -1) return { user, password, file };
  return {
    user: { ...user, value: user.value.slice(0, colon) },
    password: { ...user, value: user.value.slice(colon + 1) },
    file,
  };
}

function passwordIn(file: string): () => Promise<string> {
  // A daemon leaves its working directory.
  const path = resolve(file);
  let last: string | undefined;
  return async () => {
    if (last !== undefined && stampOf(path) === READ_ONCE) return last;
    return (last = await readCredentialFile(path, 'credential file').catch((error: unknown) => {
      throw new UnauthenticatedError(describeError(error));
    }));
  };
}
