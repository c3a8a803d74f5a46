import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { KvfsError } from '../base/errors.js';
import { quote } from '../base/quote.js';

/** Runs the user's editor on `file`, and throws if it fails. The setting is a shell command; the file is an argument. */
export async function runEditor(file: string, env: NodeJS.ProcessEnv, signal: AbortSignal): Promise<void> {
  const command = [env.VISUAL, env.EDITOR].find((setting) => setting?.trim()) ?? 'vi';
  const editor = spawn('/bin/sh', ['-c', `${command} "$@"`, 'kvfs-edit', file], { stdio: 'inherit', env, signal });
  const [code, killedBy] = (await once(editor, 'exit')) as [number | null, string | null];
  if (code === 127) throw new KvfsError(`cannot run the editor ${quote(command)}. Set VISUAL or EDITOR.`);
  if (code !== 0) throw new KvfsError(`the editor ended with ${killedBy ?? `status ${code}`}, so nothing was saved.`);
}
