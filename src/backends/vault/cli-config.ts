import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join, resolve } from 'node:path';
import { KvfsError } from '../../base/errors.js';
import { quote } from '../../base/quote.js';
import { decodeSavedText } from '../../base/text.js';
import type { Found } from '../http/variables.js';
import { vaultVariables } from './variables.js';

const STRING = /"(?:[^"\\\n]|\\.)*"/.source;
const STRING_OR_COMMENT = new RegExp(`(${STRING})|(?:#|//).*|/\\*[^]*?\\*/`, 'g');
/** The file is HCL or JSON, and this is its only setting. */
const TOKEN_HELPER = new RegExp(`(?:^|[\\s{,])"?token_helper"?\\s*[=:]\\s*(${STRING})?`);

export function inHome(env: NodeJS.ProcessEnv, name: string): string {
  return join(env.HOME || homedir(), name);
}

/** The `token_helper` that the `vault` or `bao` CLI is set to use, with the file that names it. */
export function findTokenHelper(env: NodeJS.ProcessEnv): Found | undefined {
  const variable = vaultVariables(env);
  const named = variable('VAULT_CONFIG_PATH')?.value;
  const usual = variable('VAULT_AGENT_ADDR', 'VAULT_ADDR')?.source.startsWith('BAO_')
    ? ['~/.bao', '~/.vault']
    : ['~/.vault', '~/.bao'];
  for (const file of named ? [named] : usual) {
    const source = file.startsWith('~/') ? inHome(env, file.slice(2)) : file;
    const path = helperIn(source);
    if (path) return { value: resolve(path), source };
  }
  return undefined;
}

function helperIn(file: string): string | undefined {
  const match = TOKEN_HELPER.exec(textOf(file).replace(STRING_OR_COMMENT, '$1'));
  try {
    return match ? (JSON.parse(match[1] ?? '') as string) : undefined;
  } catch {
    throw new KvfsError(`cannot read token_helper in ${quote(file)}. Write it as token_helper = "/path/to/program".`);
  }
}

/** Other tools use `~/.vault` too, for a directory or a password. */
function textOf(file: string): string {
  try {
    return decodeSavedText(readFileSync(file)) ?? '';
  } catch {
    return '';
  }
}
